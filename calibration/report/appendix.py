"""A run's methods appendix, as LaTeX and as Markdown."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from tbcalib.data.targets import yearly
from tbcalib.models.diagram import drawing
from tbcalib.notes import Level, Note, notice
from tbcalib.report import document as d
from tbcalib.report.appendix_computation import computation_sections
from tbcalib.report.appendix_files import put_files
from tbcalib.report.appendix_likelihood import likelihood_section
from tbcalib.report.appendix_model import DIAGRAM, compartment_symbols, model_sections, points_file
from tbcalib.report.appendix_priors import priors_section
from tbcalib.report.appendix_pymc import note_on_pymc, pymc_section
from tbcalib.report.appendix_targets import fit_pictures, series_of, targets_section
from tbcalib.report.as_latex import as_tikz, latex_body, with_preamble
from tbcalib.report.as_markdown import as_markdown
from tbcalib.report.latex_letters import letters_in
from tbcalib.report.summary import reality_lines, verdict_lines
from tbcalib.runs.run import Run
from tbcalib.text import listed

LATEX, MARKDOWN = "appendix.tex", "appendix.md"
_SERIOUS = (Level.CAUTION, Level.WARNING)


def _alerts(run: Run) -> list[Note]:
    diagnostics = run.record.diagnostics
    notes = [*reality_lines(run.table("reality")), *run.record.problem.notes]
    failed = [] if diagnostics.converged else verdict_lines(diagnostics)[:1]
    return [*failed, *(note for note in notes if note.level in _SERIOUS)]


def _with_names(sentence: str) -> d.Text:
    """A note has its names between backticks."""
    return tuple(d.Name(part) if k % 2 else part for k, part in enumerate(re.split(r"`(\w+)`", sentence)))


def _overview(run: Run) -> Iterator[d.Block]:
    problem = run.record.problem
    place, system, targets = problem.place, problem.system, problem.targets
    if alerts := _alerts(run):
        yield d.Alert([note if note.code == "approximate" else note.statement for note in alerts])
    years = sorted({min(target.year for target in targets), max(target.year for target in targets)})
    months = len(targets) - len(yearly(targets))
    counts = f"{len(targets) - months:,} yearly" + f" and {months:,} monthly or quarterly" * bool(months)
    added = ", beside any that were added in PyMC" if note_on_pymc(problem) else ""
    facts = {
        "Place": place.name + f" ({place.iso3})" * bool(place.iso3),
        "Model": system.description or system.name,
        "Data": problem.source,
        "Targets": f"{counts}, in {' to '.join(map(str, years))}{added}",
        "Population, by which rates become counts": place.population_source,
    }
    yield d.Heading("What was fitted")
    yield d.Bullets([f"{what}: {fact.rstrip('.')}." for what, fact in facts.items() if fact])
    yield d.Paragraph(
        "The fit is Bayesian. Its results are posterior medians with equal-tailed 95% credible intervals, which cover "
        "uncertainty in the parameters, given this model. This appendix describes the fit, and no scenario."
    )
    yield from map(d.Paragraph, verdict_lines(run.record.diagnostics)[1:])
    if notes := [_with_names(note.statement) for note in problem.notes if note.level not in _SERIOUS]:
        yield d.Heading("Notes on the set-up", 2)
        yield d.Bullets(notes)


def _say_if_unprintable(run: Run, letters: Mapping[str, str | None]) -> None:
    if coded := [letter for letter, latex in letters.items() if latex is None]:
        text = f"pdflatex has no font for {listed(coded)}, and prints each as a code, such as [U+{ord(coded[0]):04X}]."
        remedy = f"Compile {LATEX} with xelatex, after naming a font that has them where its preamble says."
        run.progress.say_once(notice("no_font", LATEX, text, remedy))


def appendix_contents(run: Run) -> dict[str, bytes]:
    """By the names of its files."""
    record = run.record
    problem = record.problem
    mark = record.diagnostics.warning
    series = series_of(run)
    pictures = fit_pictures(series, mark)
    blocks = [
        *_overview(run),
        *model_sections(problem),
        *priors_section(record),
        *likelihood_section(problem),
        *pymc_section(record),
        *targets_section(series, pictures),
        *computation_sections(record),
    ]
    document = d.Document(f"Methods appendix: {problem.place.name}", mark, blocks)
    body = latex_body(document)
    tikz = as_tikz(drawing(problem.system), compartment_symbols(problem.system))
    letters = letters_in(body + tikz)
    _say_if_unprintable(run, letters)
    texts = {
        LATEX: with_preamble(body, mark, letters),
        MARKDOWN: as_markdown(document),
        DIAGRAM.for_latex: tikz,
        DIAGRAM.for_markdown: problem.system.diagram(),
    }
    return {name: text.encode() for name, text in texts.items()} | pictures | points_file(problem.system)


def write_appendix(run: Run, folder: Path, *, force: bool = False) -> Path:
    """Gives the folder. Only with `force` does it replace a file of the user's, or another run's appendix."""
    put_files(folder, appendix_contents(run), run.record.identity, run.progress, force=force)
    return folder

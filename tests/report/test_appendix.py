import json
import re
import shutil
import subprocess
from dataclasses import fields, replace
from xml.etree import ElementTree

import numpy as np
import pytest
import toys
import typer
from fits import Heard, fit_of
from scipy import stats
from typer.testing import CliRunner

from tbcalib.cli.appendix_command import appendix
from tbcalib.compat import Samples, arviz, group, groups, inference_data
from tbcalib.data.error_model import ErrorModel
from tbcalib.data.targets import MeasuredTarget, MonthlyTarget, Target
from tbcalib.errors import InputError
from tbcalib.inference.likelihood import covariance, own_errors
from tbcalib.inference.misfit import fit_tables
from tbcalib.models import Model
from tbcalib.models.curves import Piecewise, Trend
from tbcalib.models.latex import symbols_of
from tbcalib.notes import remark
from tbcalib.options.sampling import Settings
from tbcalib.priors import parse_priors
from tbcalib.problem import Problem
from tbcalib.progress import Progress
from tbcalib.report import document as d
from tbcalib.report.appendix import appendix_contents, write_appendix
from tbcalib.report.appendix_computation import computation_sections
from tbcalib.report.appendix_files import LIST, put_files
from tbcalib.report.appendix_likelihood import likelihood_section
from tbcalib.report.appendix_priors import priors_section
from tbcalib.report.appendix_pymc import pymc_section
from tbcalib.report.appendix_targets import Series, targets_section
from tbcalib.report.as_markdown import as_markdown
from tbcalib.report.parameters import parameter_table
from tbcalib.runs.sampling import _noting, sampled

SIGNS = r"""_ % & # $x$ \input{no} ~ ^^5c <b>b</b> | *a* [l](u) `c` @me -- &lt; \\ ![i](u)"""
LETTERS = "Côte Nguyễn Việt Łódź Україна β ≤ 中国 مصر"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def awkward_model():
    m = Model("awkward", description=f"1. {SIGNS}", start=2000, stiff=False, steps_per_year=2)
    m.compartment("well", symbol=r"\input{no}")
    m.compartment("хворі_&%", symbol="I")
    steps = Piecewise(np.linspace(2000, 2020, 301), np.linspace(1, 1.1, 301))
    pace = m.input("pace", steps, description=SIGNS) + 0.01 * m.input("drift", Trend("trend", [2000, 2005, 2030, 2040]))
    m.flow("onset #1", "well", "хворі_&%", rate=m.parameter("onset", symbol="β_0") * pace, counts="onset")
    m.flow("cure", "хворі_&%", "well", rate=m.parameter("cure", symbol="a$b") * m.probability("share", symbol="p^*"))
    wide = sum(m.define(f"a_rate_with_a_long_name_{k}", 0.001) for k in range(9))
    m.flow("recovery", "хворі_&%", "well", rate=wide)
    m.output("incidence", m.counted("onset"), count="cases", description=SIGNS)
    m.start_from({"well": 0.99, "хворі_&%": 0.01})
    return m.build()


@pytest.fixture(scope="module")
def record():
    """Of a quick fit with users' text wherever that can be."""
    priors = {
        "onset": {"lognormal": {"median": 0.002, "sigma": 0.5}, "description": SIGNS, "source": LETTERS},
        "cure": {"fixed": 0.5, "source": "https://example.org/" + "long" * 60, "description": "word " * 900},
        "share": {"normal": {"mean": 0.9, "sd": 0.3}, "assumed": True, "unit": "%"},
        "trend": {"normal": {"mean": 0, "sd": 1}},
    }
    targets = [replace(toys.target("incidence", 2010 + k, 200), source=x) for k, x in enumerate([SIGNS, LETTERS])]
    notes = tuple(remark("a", "b", text) for text in (f"- {SIGNS}", "[x] one\n\n# two", "a) first"))
    place = replace(toys.PLACE, name=f"{LETTERS} #")
    problem = Problem(place, awkward_model(), parse_priors(priors, "test"), tuple(targets), SIGNS, notes)
    return sampled(problem, Settings(quick=True, seed=77, projection_draws=50), 1, Progress()).record


@pytest.fixture(scope="module")
def written(record, tmp_path_factory):
    heard = Heard()
    folder = write_appendix(fit_of(record, heard)._run, tmp_path_factory.mktemp("appendix"))
    assert "no_font" in heard.codes
    return folder


def text_of(folder, name="appendix.md"):
    return (folder / name).read_text(encoding="utf-8")


def test_every_parameter_has_its_prior_beside_its_posterior(record):
    table = parameter_table(record)
    posterior = group(record.idata, "posterior")
    assert set(table.index) == {"onset", "cure", "share", "trend[2005]", "trend[2030]", "trend[2040]"}
    draws = posterior.trend.sel(trend_knot=2030).values
    assert list(table.loc["trend[2030]", ["median", "lower", "upper"]]) == list(np.quantile(draws, [0.5, 0.025, 0.975]))
    assert table.r_hat["onset"] == pytest.approx(float(arviz().rhat(posterior[["onset"]]).onset))
    assert table.ess_bulk["onset"] == pytest.approx(float(arviz().ess(posterior[["onset"]]).onset))
    assert table.prior_upper["onset"] == pytest.approx(0.002 * np.exp(1.959964 * 0.5))
    assert table.prior_median["share"] == pytest.approx(
        stats.norm(0.9, 0.3).ppf(stats.norm(0.9, 0.3).cdf([0, 1]).mean())
    )
    assert table.prior["share"] == "normal, mean 0.9, sd 0.3, cut to between 0 and 1"
    assert list(table.loc["cure", ["prior_lower", "median", "upper"]]) == [0.5] * 3
    assert np.isnan(table.r_hat["cure"])
    assert (table.source["onset"], table.assumed["onset"], table.assumed["share"]) == (LETTERS, False, True)


def test_it_has_every_symbol_the_fitted_values_and_the_settings(record, written):
    text = text_of(written)
    key = text[text.index("### Symbols") : text.index("## Equations")]
    assert all(name.replace("_&%", "") in key for name in symbols_of(record.problem.system))
    assert r"| ${\beta} _ 0$ | `onset` |" in key
    fitted = np.median(group(record.idata, "posterior").fitted.values[..., 0])
    shown = re.search(r"\| 2010 \| 200 \(181.8 to 220\) \| (\d+) ", text)
    assert float(shown[1]) == pytest.approx(fitted, rel=0.02)
    assert all(part in text for part in ("| Seed | 77 |", "of nutpie", "RK4", "`trend[2040]` †", "A Trend is zero"))
    assert "`trend[2030]` †" not in text
    assert "corrected for their average error" in text
    assert len(text_of(written, "appendix-inputs.csv").splitlines()) == 1 + 301


def test_a_quick_fit_says_so_first_and_on_every_page(written):
    assert text_of(written).splitlines()[2].startswith("> **APPROXIMATE")
    assert re.search(r"markright.*APPROXIMATE.*do not quote", text_of(written, "appendix.tex"))


def test_a_failed_check_and_a_caution_come_first_and_a_sound_fit_has_neither(toy_fit):
    record = toy_fit._run.record
    sound = appendix_contents(toy_fit._run)["appendix.md"].decode()
    assert "\n> " not in sound
    assert "| NO |" not in sound
    failed = replace(record.diagnostics, converged=False, reasons=["the chains disagree"], rhat_max=1.01001)
    failed = replace(failed, gradient_evaluations=0)
    own = replace(record, diagnostics=failed, problem=_noting(record.problem, by_user=True, added=[]))
    text = appendix_contents(fit_of(own)._run)["appendix.md"].decode()
    top = text.partition("## What was fitted")[0]
    assert "FAILED ITS CHECKS: the chains disagree" in top
    assert "sampled by the user" in top
    assert "| Largest R-hat | 1.0100 | 1.01 or less | NO |" in text
    assert "of nutpie" not in text
    assert "| Seed |" not in text
    assert "dispersed starts" not in text
    assert "in PyMC" not in sound
    assert "beside any that were added in PyMC" in text
    assert "## Work in PyMC" in text


def test_an_extended_model_has_its_added_terms_and_our_samplers_settings(record):
    found = groups(record.idata)
    bias = (found["posterior"].trend.isel(trend_knot=[0, 1]) + 3).rename(trend_knot="survey")
    bias = bias.assign_coords(survey=["north", "south"])
    found |= {name: found[name].assign(bias=bias) for name in ("posterior", "log_prior")}
    problem = _noting(record.problem, by_user=False, added=["the potential tilt on trend"])
    extended = replace(record, problem=problem, samples=Samples(inference_data(found)))
    blocks = [block for part in (priors_section, pymc_section, computation_sections) for block in part(extended)]
    text = as_markdown(d.Document("", "", blocks))
    assert "the potential tilt on trend" in text
    assert f"| `bias[south]` | {float(bias[..., 1].median()):.2f} (" in text
    assert all(part in text for part in ("| Seed | 77 |", "of nutpie", "last round | 0.8 |", "but for any code"))
    assert "†" not in text


def test_the_printed_likelihood_gives_the_covariance_that_is_used():
    errors = ErrorModel(shared=0.7, persistence=0.6, discrepancy=0.03, modelled=0.4)
    years = [Target("incidence", 2018 + k, 201 + 9 * k * k, 150, 330, modelled=k > 1) for k in range(4)]
    counted = {"level": 0.05, "noise": 0.11, "months": 1, "reported": 9, "coverage": 0.2}
    months = [MonthlyTarget("notifications", 2020 + k // 2, 90, 70, 120, month=k + 1, **counted) for k in range(3)]
    survey = MeasuredTarget("prevalence", 2019, 300, 200, 450, level=0.1, noise=0.15, informs="incidence")
    targets = [*years, *months, survey]
    problem = replace(toys.sis_problem(), targets=tuple(targets), errors=errors)
    blocks, own = list(likelihood_section(problem)), dict(zip(targets, own_errors(targets, errors), strict=True))
    for part in (years, months, [survey]):
        (fit,) = fit_tables(part, np.ones((2, len(part)))).values()
        blocks += targets_section(
            [Series(problem.system.output(part[0].indicator), part, [*map(own.get, part)], fit)], {}
        )
    text = as_markdown(d.Document("", "", blocks))

    assert all(f"{getattr(errors, field.name):g}" in text for field in fields(errors))
    assert r"\left(s + \left(1 - s + \omega^2 a _ i a _ j\right) \rho^{\vert t _ i - t _ j \vert}\right)" in text
    s, rho, omega = (float(re.search(rf"{name} = ([\d.]+)\$", text)[1]) for name in (r"\$s", "rho", "omega"))
    rows = [line.split(" | ") for line in text.splitlines() if re.match(r"\| 20\d\d", line)]
    t, a = np.array([(int(row[0][2:6]), "modelled" in row[0]) for row in rows]).T
    sigma, tau, c = np.array([[row[3], row[4].strip(" |"), row[5] if row[6:] else 0] for row in rows], dtype=float).T
    rebuilt = np.outer(sigma, sigma) * (s + (1 - s + omega**2 * np.outer(a, a)) * rho ** abs(t[:, None] - t))
    rebuilt += np.outer(c, c) * (t[:, None] == t) + np.diag(tau**2)
    rebuilt *= np.equal.outer(*[[target.indicator for target in targets]] * 2)
    nearest = np.sqrt(s) * sigma[1]
    rebuilt[-1, :4] = rebuilt[:4, -1] = np.sqrt(s) * sigma[:4] * min(tau[-1] ** 2 / nearest, nearest)
    assert rebuilt == pytest.approx(covariance(targets, errors), rel=0.01)


def test_other_distributions_are_stated_and_unused_terms_are_not():
    problem = replace(toys.sis_problem(), targets=(*toys.INDEPENDENT, Target("prevalence", 2010, 0, 0, 5)))
    text = as_markdown(d.Document("", "", list(likelihood_section(problem))))
    assert r"| 10 | $\text{binomial of } 20 \text{, mean } 0.0002 m _ i$ |" in text
    assert all(part in text for part in ("Poisson", r"dispersion } 5$", r"sd } 8000$", r"\Phi"))
    assert "jointly log-normal" not in text


@needs("pdflatex")
def test_pdflatex_compiles_it_with_nothing_off_the_page(written, tmp_path):
    folder = shutil.copytree(written, tmp_path / "copy")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "appendix.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "appendix.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1500:]
    assert not re.findall("Overfull.*|Missing character.*|Float too large.*", log)


def test_users_text_is_not_latex_or_markup(written):
    latex = text_of(written, "appendix.tex")
    assert re.findall(r"\\input\{(.*?)\}", latex + text_of(written, "appendix-diagram.tex")) == ["appendix-diagram.tex"]
    assert r"\_ \% \& \# \$x\$ \textbackslash{}input\{no\} \textasciitilde{} \textasciicircum{}" in latex
    assert r"\DeclareUnicodeCharacter{1EC7}{\d{\^{e}}}" in latex
    assert r"\DeclareUnicodeCharacter{0423}{\drawnletter" in latex
    assert r"\DeclareUnicodeCharacter{4E2D}{\codedletter{4E2D}}" in latex
    assert "хворі &%" in "".join(ElementTree.parse(written / "appendix-diagram.svg").getroot().itertext())


def test_github_finds_its_formulas_unchanged_and_users_text_as_text(written):
    """It reads the whole as CommonMark first, and finds the formulas in what comes out."""
    from markdown_it import MarkdownIt

    source = text_of(written)
    html = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(source)
    page = ElementTree.fromstring(f"<page>{html.replace('<br>', '<br/>')}</page>")
    shown = "".join(page.itertext())
    assert all(part in shown for part in (f"Model: 1. {SIGNS}", "- _ % & #", "[x] one # two", "a) first", LETTERS))
    assert not {"a", "b", "em", "ol", "s"} & {element.tag for element in page.iter()}
    assert all((written / image.get("src")).is_file() for image in page.iter("img"))
    formulas = re.findall(r"\$\$[^$]+\$\$|\$[^$]+\$", source.replace(r"\$", ""))
    assert len(formulas) > 20
    assert [formula for formula in formulas if formula not in shown] == []


@needs("pandoc")
def test_pandoc_reads_its_formulas_and_keeps_users_text(written):
    command = ["pandoc", "appendix.md", "--mathml", "--wrap=none", "--fail-if-warnings"]
    done = subprocess.run(command, cwd=written, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    page = ElementTree.fromstring(f"<page>{done.stdout.decode().replace('<br>', '<br/>')}</page>")
    assert f"Model: 1. {SIGNS}" in "".join(page.itertext())
    assert not {"a", "b", "em", "ol", "sub", "sup"} & {element.tag for element in page.iter()}


def put(folder, identity="one", force=False, **contents):
    files = {f"appendix{name.replace('_', '-')}.md": text.encode() for name, text in contents.items()}
    put_files(folder, files, identity, Progress(), force=force)


def test_only_unedited_files_of_this_run_are_replaced_or_removed(tmp_path):
    put(tmp_path, _a="1", _b="1", _c="1")
    (tmp_path / "appendix-c.md").write_text("edited")
    put(tmp_path, _a="2")
    assert {path.name: path.read_text() for path in tmp_path.glob("*.md")} == {
        "appendix-a.md": "2",
        "appendix-c.md": "edited",
    }
    with pytest.raises(InputError, match=r"appendix-c\.md, which tbcalib did not write or which you have.*--force"):
        put(tmp_path, _a="3", _c="3")
    with pytest.raises(InputError, match="the appendix of another run"):
        put(tmp_path, "two", _a="3")
    assert text_of(tmp_path, "appendix-a.md") == "2"
    put(tmp_path, "two", force=True, _a="3", _c="3")
    assert text_of(tmp_path, "appendix-c.md") == "3"


def test_a_list_of_files_cannot_have_others_removed(tmp_path):
    put(tmp_path, _a="1")
    (tmp_path / "paper.tex").write_text("1")
    listing = json.loads(text_of(tmp_path, LIST))
    listing["files"]["paper.tex"] = listing["files"]["appendix-a.md"]
    (tmp_path / LIST).write_text(json.dumps(listing))
    put(tmp_path, _a="2")
    assert (tmp_path / "paper.tex").exists()


def test_the_command_needs_only_the_folder_and_can_be_repeated(toy_fit, tmp_path):
    app = typer.Typer()
    app.command()(appendix)
    folder = toy_fit.save(tmp_path / "run", report=False)
    put(folder / "appendix", "the fit before this one", **{"": "old"})
    assert CliRunner().invoke(app, [str(folder)]).exit_code == 0
    first = text_of(folder / "appendix")
    (folder / "appendix" / "appendix.md").write_text("mine")
    assert isinstance(CliRunner().invoke(app, [str(folder)]).exception, InputError)
    assert CliRunner().invoke(app, [str(folder), "--force"]).exit_code == 0
    assert text_of(folder / "appendix") == first
    assert first.startswith("# Methods appendix: Toyland")

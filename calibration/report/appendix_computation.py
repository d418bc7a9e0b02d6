"""The appendix's sections on how the posterior was computed, and on its checks."""

from collections.abc import Iterator

from tbcalib.compat import group
from tbcalib.inference import criticism
from tbcalib.report import document as d
from tbcalib.report.appendix_pymc import note_on_pymc
from tbcalib.report.check_rows import check_rows
from tbcalib.report.summary import verdict_lines
from tbcalib.runs.record import Record

_SAMPLERS = {
    "nutpie": "The No-U-Turn sampler (NUTS) of nutpie",
    "pymc": "The No-U-Turn sampler (NUTS) of PyMC, after a warm-up by nutpie's",
}


def _solver(record: Record) -> str:
    """That which made the draws. It is CVODES if the grid was asked for and could not pass its check."""
    stiff = record.problem.system.stiff
    name = record.diagnostics.solver
    if name == "grid":
        steps = f"Fixed steps of {'ROS34PW2' if stiff else 'RK4'}, with the exact gradient of those steps"
        is_corrected = bool((record.diagnostics.solver_check or {}).get("correction"))
        return steps + ". Each target's value is corrected for their average error against CVODES" * is_corrected
    known = {"cvodes": f"CVODES ({'BDF' if stiff else 'Adams'})", "sunode": "CVODES, through sunode"}
    return f"{known[name]}, with adjoint gradients" if name in known else name


def _sampling(record: Record) -> list[tuple[str, str]]:
    """A user's own draws owe nothing to the run's settings."""
    found, settings = record.diagnostics, record.settings
    draws = ("Draws kept", f"{found.draws:,}, from {found.chains} chain{'s' * (found.chains != 1)}")
    if found.of_users_draws:
        return [("Sampler", "The user's own call, whose settings and seed are not recorded"), draws]
    rounds = f"{found.rounds}, with {settings.tune} tuning steps a chain in each"
    rows = [
        ("Sampler", _SAMPLERS[settings.sampler]),
        draws,
        ("Rounds of sampling", f"{found.rounds}, of short chains (--quick)" if settings.quick else rounds),
    ]
    if not settings.quick:
        rows.append(("Least draws a chain, before sampling could stop on passing its checks", f"{settings.draws:,}"))
    if accept := group(record.idata, "sample_stats").attrs.get("target_accept"):
        rows.append(("Target acceptance rate, in the last round", f"{accept:g}"))
    rows += [("Seed", str(settings.seed)), ("Gradients computed", f"{found.gradient_evaluations:,}")]
    if settings.sampler != "pymc":  # Its chains may run in other processes, where they are not counted.
        rows.append(("Failed solves, each of which rejected a proposal", f"{found.solver_failures:,}"))
    return rows


def _criticism(record: Record) -> Iterator[d.Block]:
    problem = record.problem
    yield d.Heading("Posterior predictive check", 2)
    yield d.Paragraph(
        "For each indicator, this is the probability that figures drawn from the model would lie further from it than "
        f"the real ones, by Mahalanobis distance. Below {criticism.EXTREME} the model could hardly have produced them. "
        "Near 1, the figures are smoother than their ranges say, as estimates often are. It has no part in the verdict."
    )
    rows = [
        (d.Name(row["indicator"]), str(row["targets"]), f"{row['p']:.3f}" + ", a warning" * row["warning"])
        for row in criticism.predictive_checks(problem, record.idata)
    ]
    columns = [d.Column("Indicator", 2), d.Column("Targets", 1), d.Column("Probability", 1)]
    yield d.Table("Posterior predictive probabilities.", columns, rows)


def computation_sections(record: Record) -> Iterator[d.Block]:
    yield d.Heading("Computation")
    kept = "The run's folder has the draws, the model and all that it was fitted to, as they were then"
    yield d.Paragraph(kept + (", but for any code that was run in PyMC." if note_on_pymc(record.problem) else "."))
    rows = [
        *_sampling(record),
        ("Solver", _solver(record)),
        ("Software", ", ".join(f"{name} {version}" for name, version in record.versions.items())),
        ("Fitted on", record.created[:10]),
        ("The run's identifier", record.identity),
    ]
    yield d.Table("How the posterior was computed.", [d.Column("Item", 1), d.Column("In this run", 2)], rows)
    yield d.Heading("Diagnostics")
    yield d.Paragraph(verdict_lines(record.diagnostics)[0].statement)
    checks = [
        (row.what, row.found, row.needed, ("Yes" if row.passed else "NO") if row.needed else "")
        for row in check_rows(record.diagnostics)
    ]
    columns = [d.Column("Check", 48), d.Column("Found", 20), d.Column("Needed", 24), d.Column("Passed", 9)]
    yield d.Table("The checks of the sampler and the solver. They are judged on unrounded figures.", columns, checks)
    yield from _criticism(record)

"""The appendix's section on the likelihood. It has only the terms that the run's targets use."""

from collections.abc import Iterator, Sequence

from tbcalib.data import distributions
from tbcalib.data.error_model import ErrorModel
from tbcalib.data.targets import DEFAULT_MARGIN, IndependentTarget, MeasuredTarget, MonthlyTarget, Target
from tbcalib.inference.likelihood import in_series
from tbcalib.models.notation import number
from tbcalib.problem import Problem
from tbcalib.report import document as d


def _said(ours: str) -> d.Paragraph:
    return d.Paragraph(d.with_math(ours))


def _covariance(series: Sequence[Target], errors: ErrorModel) -> Iterator[d.Block]:
    modelled = any(target.modelled for target in series)
    monthly = any(isinstance(target, MonthlyTarget) for target in series)
    yield _said(
        "Unless they are listed as independent below, the targets are jointly log-normal: the vector of "
        r"$\ln y_i - \ln m_i$ is normal, with mean zero and covariance $\Sigma$. For two targets of one indicator, in "
        "the calendar years $t_i$ and $t_j$,"
    )
    fading = r"\left(1 - s + \omega^2 a_i a_j\right)" if modelled else r"\left(1 - s\right)"
    terms = [rf"\sigma_i \sigma_j \left(s + {fading} \rho^{{\vert t_i - t_j \vert}}\right)"]
    terms += [r"+ c_i c_j \, \mathbf{1}(t_i = t_j)"] * monthly
    yield d.Equations([(r"\Sigma_{ij}", [*terms, r"+ \tau_i^2 \, \mathbf{1}(i = j)"])])
    items = [
        f"$s = {errors.shared:g}$ is the share of the error's variance that is common to all years.",
        rf"$\rho = {errors.persistence:g}$ is the correlation of the rest from one year to the next.",
    ]
    if modelled:
        items.append(
            rf"$\omega = {errors.modelled:g}$ is the size of a further error in figures that are partly the output of "
            "their publisher's own model. They have $a_i = 1$, and are marked as modelled; the rest have $a_i = 0$."
        )
    if not all(isinstance(target, MeasuredTarget) for target in series):
        items += [
            r"$\sigma_i$ comes from an estimate's 95% range, as $\ln(\text{upper} / \text{lower}) / 3.92$, or from its "
            "upper side alone if the lower bound is 0. It is at least the error of rounding. A figure that came "
            f"without a range has one of ±{DEFAULT_MARGIN:.0%}.",
            r"$\tau_i$ allows for what no smooth model can follow. It is the scatter of the series' years around the "
            f"line through their neighbours, and at least {errors.discrepancy:g}. A lone figure has none.",
        ]
    if any(isinstance(target, MeasuredTarget) for target in series):
        items.append(
            r"For a count or a survey, $\sigma_i$ is the error that it shares with its series, and $\tau_i$ is its own "
            "noise. Its range follows from these."
        )
    if monthly:
        items.append("$c_i$ is a further error that the months of one year share. It is 0 for a yearly figure.")
    yield d.Bullets([d.with_math(item) for item in items])
    yield _said(
        r"The constants are assumed. The tables of targets give each $\sigma_i$ and $\tau_i$. Targets of different "
        "indicators are independent" + (", except as follows." if _surveys(series, errors) else ".")
    )


def _surveys(series: Sequence[Target], errors: ErrorModel) -> list[MeasuredTarget]:
    """Those from which other targets were derived."""
    fitted = {target.indicator for target in series}
    return [t for t in series if isinstance(t, MeasuredTarget) and t.informs in fitted and errors.shared]


def _derived(surveys: Sequence[MeasuredTarget]) -> Iterator[d.Block]:
    pairs = "; ".join(f"{survey.informs} from {survey.label}" for survey in surveys).replace("_", " ")
    yield d.Paragraph(
        (
            f"Some estimates were derived from a survey that is fitted too: {pairs}. ",
            *d.with_math(
                "So that the survey does not count twice, its noise is part of the error that they share. For a survey "
                "$k$ and such an estimate $j$, where $n$ is the estimate nearest to the survey in time,"
            ),
        )
    )
    least = r"\min\left(\frac{\tau_k^2}{\sqrt{s} \, \sigma_n}, \sqrt{s} \, \sigma_n\right)"
    yield d.Equations([(r"\Sigma_{kj}", [rf"\sqrt{{s}} \, \sigma_j \, {least}"])])


def _distribution(target: IndependentTarget) -> str:
    """As LaTeX."""
    mean = "m_i" if target.exposure == 1 else rf"{number(target.exposure)} \, m_i"
    if target.sd:
        return rf"\text{{normal, mean }} {mean} \text{{, sd }} {number(target.sd)}"
    if target.family == distributions.BINOMIAL:
        return rf"\text{{binomial of }} {target.tested:.0f} \text{{, mean }} {mean}"
    if target.excess:
        return rf"\text{{negative binomial, mean }} {mean} \text{{, dispersion }} {number(1 / target.excess)}"
    return rf"\text{{Poisson, mean }} {mean}"


def _independent(targets: Sequence[IndependentTarget]) -> d.Table:
    caption = "Targets with a distribution of their own, each independent of all others. Their ranges play no part."
    if any(target.excess > 0 for target in targets):
        caption += r" A negative binomial has the variance $\text{mean} + \text{mean}^2 / \text{dispersion}$."
    rows = [(d.Name(t.indicator), str(t.year), f"{t.seen:,.10g}", d.Math(_distribution(t))) for t in targets]
    columns = [d.Column("Indicator", 26), d.Column("Year", 8), d.Column("Seen", 12), d.Column("Distribution", 54)]
    return d.Table(d.with_math(caption), columns, rows)


def likelihood_section(problem: Problem) -> Iterator[d.Block]:
    yield d.Heading("Likelihood")
    yield _said(
        "Target $i$ has the published value $y_i$, and $m_i$ is the model's output over the same period. The symbols "
        "of this section and the next are their own, and not the model's."
    )
    if series := [target for target in problem.targets if in_series(target)]:
        yield from _covariance(series, problem.errors)
    if surveys := _surveys(series, problem.errors):
        yield from _derived(surveys)
    if any(target.is_limit for target in problem.targets):
        yield _said(
            "A target of zero says only that the figure is below its upper bound $u_i$. It is independent of all "
            r"others, and its likelihood is $\Phi\left((\ln u_i - \ln m_i) / \sqrt{\Sigma_{ii}}\right)$, where $\Phi$ "
            r"is the standard normal distribution function. Unless it is modelled, $\Sigma_{ii} = \sigma_i^2$."
        )
    if independent := [target for target in problem.targets if isinstance(target, IndependentTarget)]:
        yield _independent(independent)

"""What the cascade reports, and can be fitted to."""

import sympy as sp

from tbcalib.models.cascade.context import FITTED_SINCE, Cascade
from tbcalib.models.cascade.hiv import POSITIVE
from tbcalib.models.layout import Where

# Rates per 100,000 far above any on record for a country. A larger target is a count of people.
MOST_CASES = 5000
MOST_DEATHS = 1500
REPORTING_SINCE = 1998
"""Earlier changes in reporting touch nothing that is fitted."""


def _deaths(c: Cascade, where: Where | None = None) -> sp.Expr:
    from_tb = c.m.probability("treatment_deaths_from_tb", "p_{tb}") if c.options.series else 1
    return c.m.counted("untreated_death", where) + from_tb * c.m.counted("treated_death", where)


def _first_starts(c: Cascade, tag: str = "start") -> sp.Expr:
    """Treatment starts in one sector. Where the model can tell, as WHO counts them: new and relapse episodes only."""
    return c.m.counted(f"{tag}_new") + (c.m.counted(f"{tag}_treated") if c.options.history else 0)


def _reported(c: Cascade, prefix: str, letter: str) -> sp.Expr:
    m, name = c.m, f"{prefix}reporting"
    logit = m.parameter(f"{name}_logit", domain="real", symbol=f"{{{letter}}}_0" if prefix else "r_0")
    logit += c.drift(name, letter, *((2, FITTED_SINCE) if c.options.revised else (1, REPORTING_SINCE)))
    sector = "" if c.options.revised else "public "
    lever = m.lever("reporting", f"Share of {sector}treatment starts that is notified", domain="probability")
    return m.define(f"{prefix}reported", (1 + sp.tanh(logit / 2)) / 2, lever=lever, symbol=letter)


def _notifications(c: Cascade) -> tuple[sp.Expr, sp.Expr]:
    """All of them, and the private providers'."""
    private = sp.Integer(0)
    notified = _first_starts(c) * (_reported(c, "", "r") if c.options.series else 1)
    if c.options.revised and c.options.private:
        private = _first_starts(c, "private_start") * _reported(c, "private_", "r'")
        notified += private
    return notified, private


def _add_asymptomatic(c: Cascade, prevalent: sp.Expr) -> None:
    silent = c.m.total("asymptomatic")
    c.m.output("asymptomatic", silent, description="TB without symptoms", highest=MOST_CASES)
    c.m.output("asymptomatic_share", silent, per=prevalent, description="Prevalent TB without symptoms")


def _add_episodes(c: Cascade, prevalent: sp.Expr) -> None:
    m = c.m
    starts = _first_starts(c) + (_first_starts(c, "private_start") if c.options.private else 0)
    m.output(
        "duration", prevalent, per=m.counted("onset"), ratio=True, description="Years of prevalent TB for each case"
    )
    m.output("treated", starts, description="Episodes that reach treatment, reported or not", highest=MOST_CASES)


def _add_resistance(c: Cascade) -> None:
    m, resistant = c.m, {"strain": "dr"}
    m.output(
        "incidence_dr",
        m.counted("onset", resistant) + m.counted("acquired"),
        description="Drug-resistant TB incidence",
        count="cases_dr",
        highest=MOST_CASES,
    )
    # Without treatment history, a new case is one that comes from infection and not from relapse.
    new = "start_new" if c.options.history else "progression"
    m.output(
        "dr_share_new", m.counted(new, resistant), per=m.counted(new), description="Drug resistance among new cases"
    )
    if c.options.history:
        # People who come back after second-line treatment are known cases, not new findings of resistance.
        m.output(
            "dr_share_retreated",
            m.counted("start_treated", resistant) + m.counted("start_failed", resistant),
            per=m.counted("start_treated") + m.counted("start_failed"),
            description="Drug resistance among previously treated cases",
        )


def _add_hiv(c: Cascade) -> None:
    m, positive = c.m, {"hiv": POSITIVE}
    onsets = m.counted("onset", positive)
    m.output("incidence_hiv", onsets, description="TB incidence, HIV-positive", highest=MOST_CASES)
    if c.options.revised:
        negative = m.counted("onset", {"hiv": "negative"})
        m.output("incidence_hiv_negative", negative, description="TB incidence, HIV-negative", highest=MOST_CASES)
    m.output("hiv_share", onsets, per=m.counted("onset"), description="HIV among incident TB cases")
    m.output("mortality_hiv", _deaths(c, positive), description="TB mortality, HIV-positive", highest=MOST_DEATHS)
    m.output(
        "mortality_hiv_negative",
        _deaths(c, {"hiv": "negative"}),
        description="TB mortality, HIV-negative",
        highest=MOST_DEATHS,
    )
    on_art = m.counted("onset", {"hiv": "art"})
    m.output("art_coverage", on_art, per=onsets, description="ART among HIV-positive incident TB cases")
    if c.options.hiv_counted:
        living, treated = m.total((), positive), m.total((), {"hiv": ("art", "ipt")})
        m.output("hiv_prevalence", living, per=m.population(), description="People with HIV, at all ages")
        m.output("hiv_art_coverage", treated, per=living, description="ART among all people with HIV")


def add_indicators(c: Cascade) -> None:
    m = c.m
    m.output(
        "incidence", m.counted("onset"), description="TB incidence", count="cases", plotted=True, highest=MOST_CASES
    )
    m.output("mortality", _deaths(c), description="TB mortality", count="deaths", plotted=True, highest=MOST_DEATHS)
    notified, private = _notifications(c)
    m.output(
        "notifications", notified, description="TB notifications", count="notified", plotted=True, highest=MOST_CASES
    )
    m.output("undetected", m.total(c.undetected), description="Undetected TB", plotted=True, highest=MOST_CASES)
    ineffective = m.total("first_line", {"strain": "dr"}) if c.options.resistance else 0
    prevalent = m.total(c.undetected) + ineffective
    m.output("prevalence", prevalent, description="TB prevalence", highest=MOST_CASES)
    if c.options.asymptomatic:
        _add_asymptomatic(c, prevalent)
    if c.options.revised:
        _add_episodes(c, prevalent)
    if c.options.private and c.options.private_counted:
        m.output("private_share", private, per=notified, description="Notifications from private providers")
    if c.options.resistance:
        _add_resistance(c)
    if c.options.hiv:
        _add_hiv(c)

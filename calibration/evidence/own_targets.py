"""The user's targets, joined to those of WHO or of a study."""

from collections.abc import Sequence

from tbcalib.data.countries import country_name, find_country
from tbcalib.data.places import Place
from tbcalib.data.targets import PARTS, Target
from tbcalib.errors import InputError

COUNT_RATIO = 8
"""A figure this many times the published one is no rate. Editions differ by far less."""
PER_THOUSAND_RATIO = 30
"""Nor is one that is this many times below it a rate per 100,000."""
PART, COUNTED_PART, A_YEAR = 0.5, 0.75, 0.9
"""A series is of a part if it is always below the first share of the nearest published lower bound; or the second,
for notifications, which both count. That share is multiplied by the third for each year between the two."""

# Indicators that count the same people. The user's version of one replaces the others'.
_OVERLAPS = {
    **PARTS,
    **{part: (total,) for total, parts in PARTS.items() for part in parts},
    "incidence_hiv": ("hiv_share",),
    "hiv_share": ("incidence_hiv",),
    "incidence_hiv_negative": ("incidence",),
}


def named_place(name: str) -> Place:
    """A country, or else a place of the user's own. It has no population yet."""
    iso3 = find_country(name) or ""
    return Place(country_name(iso3) if iso3 else name, iso3, ())


def _refuse_other_units(users: Sequence[Target], others: Sequence[Target], place: Place) -> None:
    for target in users:
        published = [other for other in others if other.indicator == target.indicator]
        highest, lowest = max((t.upper for t in published), default=0), min((t.value for t in published), default=0)
        if highest >= 1 and target.value > COUNT_RATIO * highest:
            fault = f"above {highest:g}: it looks like a count. Give a rate per 100,000, or a column `unit` with count"
        elif lowest >= 1 and 0 < target.value * PER_THOUSAND_RATIO < lowest:
            fault = f"below {lowest:g}: it looks like a rate per 1,000 or per person. Give a rate per 100,000"
        else:
            continue
        raise InputError(
            f"{target.origin}: {target.indicator} in {target.year} is {target.value:,.10g}, but no published figure "
            f"for {place.name} is {fault}. If it is right, fit the place on its own, with --population and "
            "without --data."
        )


def _refuse_parts(users: Sequence[Target], others: Sequence[Target], place: Place) -> None:
    """A figure with no range is a count of what was seen, and not another estimate. Where the published deaths are
    by HIV status, those without it are the least that a total can be."""
    for indicator in dict.fromkeys(target.indicator for target in users):
        names = (indicator, *PARTS.get(indicator, ())[-1:])
        published = [other for other in others if other.indicator in names]
        counted = [own for own in users if own.indicator == indicator and own.value and own.has_default_range]
        pairs = [(own, min(published, key=lambda other: abs(other.year - own.year))) for own in counted if published]
        least = COUNTED_PART if indicator == "notifications" else PART
        if pairs and all(own.value < least * A_YEAR ** abs(own.year - near.year) * near.lower for own, near in pairs):
            own, near = pairs[-1]
            raise InputError(
                f"{own.origin}: {indicator} in {own.year} comes to {own.value:.3g}, as a rate or a share, against "
                f"{near.value:.3g} published for {place.name} ({near.label}). It may be of only a part of the country, "
                "of the year, or of the people with TB; or --population may be too large. Give the whole figure; if "
                "this is it, give its range in `lower` and `upper`."
            )


def displaced_by(users: Sequence[Target]) -> set[str]:
    """The indicators whose published figures the user's replace."""
    return {name for target in users for name in (target.indicator, *_OVERLAPS.get(target.indicator, ()))}


def join(users: Sequence[Target], others: Sequence[Target], place: Place) -> tuple[list[Target], list[str]]:
    """An indicator of the user's replaces that whole series, so that editions are never spliced."""
    _refuse_other_units(users, others, place)
    _refuse_parts(users, others, place)
    given = {(target.indicator, target.year) for target in users}
    for target in users:
        if target.indicator == "mortality" and all((part, target.year) in given for part in PARTS["mortality"]):
            raise InputError(
                f"{target.origin}: mortality in {target.year} is given with both its parts, which would count the "
                "same deaths twice. Keep the total or the parts."
            )
    named, displaced = {target.indicator for target in users}, displaced_by(users)
    replaced = sorted(displaced & {target.indicator for target in others})
    note = f"Your targets give {', '.join(sorted(named))}"
    note += f", in place of the published {', '.join(replaced)}." if replaced else "."
    return [*users, *(target for target in others if target.indicator not in displaced)], [note] if users else []

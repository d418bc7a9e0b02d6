"""What the user asked to have fitted."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError
from tbcalib.models.errors import suggestion
from tbcalib.models.future import DRIFT, FORECAST
from tbcalib.problem import LAST_YEAR
from tbcalib.settings import Settings
from tbcalib.setup.future import future_named
from tbcalib.setup.withholding import Withheld, read_withheld

DEFAULT_UNTIL = 2019
"""The last year before the pandemic, and the last that the papers' models fit unless they are told otherwise."""
DISRUPTIONS = ("estimate", "none")


@dataclass(frozen=True)
class Needs:
    """What a built-in model is made from: tables by age, WHO's `months` whatever years are fitted, national
    `counts` by age. One that is not of `tb` has no use for WHO's TB files. One of the `present` is fitted to all
    that WHO's files hold, surveys included, and to UNAIDS's figures."""

    ages: bool = False
    months: bool = False
    counts: bool = False
    tb: bool = True
    present: bool = False


MODELS = {
    "cascade": Needs(present=True),
    "tovar": Needs(ages=True, months=True),
    "kim": Needs(ages=True, counts=True),
    "diabetes": Needs(ages=True),
    "hiv": Needs(tb=False),
    "malaria": Needs(tb=False),
}


@dataclass(frozen=True)
class Request:
    """`data` is a path or a list of paths, "bundled" or "none". `model` is a name, a file or a model."""

    country: str
    data: Any = None
    targets: str | Path | None = None
    priors: str | Path | None = None
    model: Any = "cascade"
    strata: Any = None
    population: Any = None
    until: int | str | None = None
    monthly: str | Path | None = None
    contacts: str | Path | None = None
    by_age: bool = False
    withhold: Any = None
    disruption: str = DISRUPTIONS[0]
    future: str | None = None

    def __post_init__(self) -> None:
        read_withheld(self.withhold)
        future_named(self.future_name)
        if str(self.disruption).lower() not in DISRUPTIONS:
            raise InputError(f'--disruption is "{self.disruption}". Give {" or ".join(DISRUPTIONS)}.')
        if self.monthly is not None and not self.estimates_disruption:
            raise InputError("Months are fitted only to estimate a disruption. Leave out --monthly or --disruption.")
        if (self.contacts is not None or self.by_age) and not self.needs.ages:
            raise InputError(
                "--contacts and --by-age need a model with ages. Add --model tovar or kim, or leave them out."
            )

    @classmethod
    def of(cls, country: str, options: dict[str, Any]) -> "Request":
        known = [field.name for field in fields(cls)][1:]
        for name in options:
            if name not in known:
                hint = suggestion(name, [*known, *Settings.__dataclass_fields__])
                raise InputError(f'There is no option "{name}" here.{hint}')
        if not str(country).strip():
            raise InputError("The country's name is empty. Give one, such as India.")
        return cls(str(country).strip(), **options)

    @property
    def model_name(self) -> str:
        """Empty for the user's own model."""
        return self.model.lower() if isinstance(self.model, str) and self.model.lower() in MODELS else ""

    @property
    def needs(self) -> Needs:
        return MODELS.get(self.model_name, Needs())

    @property
    def future_name(self) -> str:
        """The forecast was learned for our own models of TB. Any other keeps the trends that it was written with."""
        usual = FORECAST if self.model_name and self.needs.tb else DRIFT
        return usual if self.future is None else self.future

    @property
    def withheld(self) -> tuple[Withheld, ...]:
        return read_withheld(self.withhold)

    @property
    def estimates_disruption(self) -> bool:
        return str(self.disruption).lower() != "none"

    def until_on(self, *, who: bool) -> int:
        """The last year of published figures to fit, if they are `who`'s or if not."""
        return self.last_year or (LAST_YEAR if who and self.needs.present else DEFAULT_UNTIL)

    @property
    def sources(self) -> list[str | Path]:
        return [] if self.data is None else [self.data] if isinstance(self.data, str | Path) else list(self.data)

    @property
    def paths(self) -> list[Path]:
        """The sources that are files or folders."""
        return list(dict.fromkeys(Path(source).expanduser() for source in self.sources if source != "bundled"))

    @property
    def last_year(self) -> int | None:
        """The year given with `until`; for "latest", which `monthly` implies, one that leaves nothing out."""
        if self.until is None:
            return None if self.monthly is None else LAST_YEAR
        text = str(self.until).strip().lower()
        if text == "latest":
            return LAST_YEAR
        if not (text.isdecimal() and 1900 <= int(text) <= LAST_YEAR):
            raise InputError(f'--until is "{self.until}". Give a year such as 2019, or "latest".')
        return int(text)

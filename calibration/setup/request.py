"""What the user asked to have fitted."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from tbcalib.errors import InputError
from tbcalib.problem import suggestion
from tbcalib.settings import Settings


@dataclass(frozen=True)
class Request:
    country: str
    data: Any = None
    targets: str | Path | None = None
    priors: str | Path | None = None
    until: int | str | None = None

    @classmethod
    def of(cls, country: str, options: dict[str, Any]) -> "Request":
        known = [field.name for field in fields(cls)][1:]
        for name in options:
            if name not in known:
                hint = suggestion(name, [*known, *Settings.__dataclass_fields__])
                raise InputError(f'There is no option "{name}" here.{hint}')
        return cls(country, **options)

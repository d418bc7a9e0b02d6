"""What a scenario's keys may hold, and errors that say what is wrong with one."""

import datetime
import math
import re
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BaseModel, ValidationError

from tbcalib.data.dates import read_period, to_time, to_years
from tbcalib.errors import InputError
from tbcalib.problem import LAST_YEAR


def _readable(reader: Any) -> AfterValidator:
    """Check a value, and keep it as it was written."""

    def check(value: Any) -> Any:
        reader(value)
        return _as_text(value) if isinstance(value, datetime.date) else value

    return AfterValidator(check)


def _as_text(date: Any) -> str:
    return date.isoformat()[:10] if isinstance(date, datetime.date) else str(date)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a size. Write a number without quotes, as 0.7, or a range, as [0.5, 0.9]")
    if float(value) < 0:
        raise ValueError(f"a size must be greater than or equal to 0, not {value}. For a fall of 30%, scale by 0.7")
    return float(value)


def _amount(value: Any, table: str = "") -> float | tuple[float, float]:
    """`table` describes the one that the key takes too, if it takes any."""
    if not isinstance(value, list | tuple):
        return _number(value)
    if len(value) != 2 or _number(value[0]) > _number(value[1]):
        raise ValueError(f"{list(value)} is not a range. Write [lowest, highest]" + f", or {table}" * bool(table))
    return float(value[0]), float(value[1])


def _share(value: Any, table: str = "") -> float | tuple[float, float]:
    amount = _amount(value, table)
    if (most := max(amount) if isinstance(amount, tuple) else amount) > 1:
        raise ValueError(f"a share cannot pass 1. Write {most:g}% as {most / 100:g}")
    return amount


def _coverage(value: Any) -> Any:
    example = '{ "2027" = 0.4, "2028" = 0.6 }'
    if not isinstance(value, dict):
        return _share(value, f"a table of years as {example}")
    table = {str(year).strip(): _share(share) for year, share in value.items()}
    if len(table) < max(len(value), 1) or not all(re.fullmatch("[12][0-9]{3}", year) for year in table):
        raise ValueError(f"a table of coverage gives each of some years once, as {example}")
    if int(max(table)) > LAST_YEAR:
        raise ValueError(f"no projection goes past {LAST_YEAR}. Remove the later years")
    return dict(sorted(table.items()))


def _size(value: Any) -> Any:
    if not isinstance(value, dict):
        return _amount(value, 'a table of months as { "2026-01" = 0.7 }')
    if not value:
        raise ValueError('the table of months is empty. Write one as { "2026-01" = 0.7, "2026-02" = 0.9 }')
    table = {_as_text(key): _amount(size) for key, size in value.items()}
    reached = 0.0
    previous = ""
    for key in sorted(table, key=read_period):
        start, end = read_period(key)
        if end - start < 0.08:
            raise ValueError(f'"{key}" is not a whole month, quarter or year. Write a month as "2026-01"')
        if start < reached:
            raise ValueError(f'"{previous}" and "{key}" overlap. Give each month once')
        reached = end
        previous = key
    return table


Date = Annotated[Any, _readable(to_time)]
Duration = Annotated[Any, _readable(to_years)]
Amount = Annotated[Any, AfterValidator(_amount)]
"""A number, or a range from which each draw of the posterior takes its own."""
Share = Annotated[Any, AfterValidator(_share)]
Coverage = Annotated[Any, AfterValidator(_coverage)]
"""A share, or a table of them by year."""
Size = Annotated[Any, AfterValidator(_size)]
"""An amount, or a table of them by month."""


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class Explained(ModelMetaclass):
    """Makes a constructor called from Python raise `InputError`. Nested validation does not pass through it."""

    def __call__(cls: Any, /, **fields: Any) -> Any:
        try:
            return ModelMetaclass.__call__(cls, **fields)
        except ValidationError as error:
            first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        place = " ".join(str(part + 1) if isinstance(part, int) else f"`{part}`" for part in first["loc"])
        if first["type"] == "extra_forbidden":
            parts = {field.validation_alias or name: field.annotation for name, field in cls.model_fields.items()}
            parts |= {name: field.annotation for name, field in cls.model_fields.items()}
            owner = parts[first["loc"][0]].__args__[0] if len(first["loc"]) > 1 else cls
            keys = ", ".join(field.validation_alias or name for name, field in owner.model_fields.items())
            raise InputError(f"{place} is not a key. Use {keys}.")
        cause = "it is missing. Add it" if first["type"] == "missing" else first["msg"].removeprefix("Value error, ")
        raise InputError(f"{place}: {cause}." if place else f"{cause}.")

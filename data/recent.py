"""What was read from files lately. WHO's tables take a second to read, and 100 MB to keep."""

import gc
from collections.abc import Callable
from functools import lru_cache
from typing import ParamSpec, TypeVar, cast

Given = ParamSpec("Given")
Found = TypeVar("Found")
_forgetters: list[Callable[[], None]] = []


def holding_tables(most: int) -> Callable[[Callable[Given, Found]], Callable[Given, Found]]:
    """As `lru_cache`, for a function that takes or gives tables."""

    def cached(function: Callable[Given, Found]) -> Callable[Given, Found]:
        found = lru_cache(most)(function)
        _forgetters.append(found.cache_clear)
        return cast("Callable[Given, Found]", found)

    return cached


def forget_tables() -> None:
    for forget in _forgetters:
        forget()
    gc.collect()  # Rows and their tables refer to each other.

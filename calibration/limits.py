"""The most that is accepted of each thing. All are well above real use, and docs/usage.md states them."""

from typing import NamedTuple

from tbcalib.errors import InputError


class Limit(NamedTuple):
    """`things` completes "There are so many ..."."""

    most: int
    things: str

    def check(self, count: float, place: str = "", remedy: str = "Give fewer.") -> None:
        if count > self.most:
            opening = f"{place}: there" if place else "There"
            raise InputError(f"{opening} are {count:,.0f} {self.things}, and the limit is {self.most:,}. {remedy}")


CHAINS = Limit(256, "chains")
DRAWS = Limit(1_000_000, "draws in all chains together")
TUNING = Limit(100_000, "tuning steps in a chain")
ROUNDS = Limit(100, "rounds")
PROJECTION_DRAWS = Limit(20_000, "projection draws")

SCENARIOS = Limit(500, "scenarios")
EFFECTS = Limit(5_000, "effects and changes in funding")
STRETCHES = Limit(10_000, "stretches of time in which a lever is moved")
INTERVENTIONS = Limit(40, "interventions")
STATES = Limit(5_000, "states in the model with its interventions")
AGE_BANDS = Limit(125, "bands of ages")
ANSWERS = Limit(400, "budgets, durations or points of a sweep")

SETTINGS_BYTES = Limit(1_000_000, "bytes in a TOML file")
SETTINGS_DEPTH = Limit(20, "parts in a dotted key")
TABLE_BYTES = Limit(50_000_000, "bytes in a table that is read whole")
UNPACKED_BYTES = Limit(400_000_000, "bytes in a file, unpacked")
RUN_JSON_BYTES = Limit(200_000_000, "bytes in a run's JSON file")
CELLS = Limit(20_000_000, "cells in a sheet")

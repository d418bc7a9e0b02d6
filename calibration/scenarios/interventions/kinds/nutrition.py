"""Food for patients and their households."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy as sp

from tbcalib.models.interventions.extension import NOBODY
from tbcalib.models.interventions.finding import FINDING
from tbcalib.models.interventions.protection import PREVENTING, protect_contacts
from tbcalib.models.interventions.slot import Reach
from tbcalib.notes import remark
from tbcalib.scenarios.interventions.kind import HOUSEHOLDS, Draft, Kind


class Nutrition(Kind):
    name = "nutrition"
    title = "Nutrition"
    covers = "notified patients get food, with their households"
    roles = (*FINDING, *PREVENTING)
    order = 50
    shared_sizes = HOUSEHOLDS
    accounts: ClassVar[Mapping[str, str]] = {
        "patient_food": "Patients given food",
        "household_food": "Contacts given food",
    }

    def complete(self, draft: Draft) -> None:
        """`spared` is the fall in today's deaths on treatment for each further share who are fed."""
        averted = 1 - draft.numbers["death_ratio"]
        draft.numbers["spared"] = averted / np.maximum(1 - draft.today * averted, NOBODY)
        if draft.system.lacking(["treatment_death"]):
            text = "The model has no role `treatment_death`, so food helps only the patients' households."
            draft.notes.append(remark("lacks_role", self.name, text))

    def add(self, reach: Reach) -> None:
        model = reach.model
        coverage = reach.sign * reach.lever()
        contacts = model.notified * reach.number("contacts_per_case")
        # Only those who are notified can be given food.
        fed = reach.define("fed", coverage * sp.Min(1, model.notified / (model.diagnosed + NOBODY)))
        for death in model.moving("treatment_death"):
            model.scale(death, 1 - fed * reach.number("spared"))
        model.accounts["patient_food"] += coverage * model.notified
        model.accounts["household_food"] += coverage * contacts
        protect_contacts(reach, contacts, reach.lever())

    def withdraw(self, reach: Reach) -> None:
        self.add(reach)

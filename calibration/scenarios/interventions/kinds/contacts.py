"""Household contacts are assessed, and treated for TB or to prevent it."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy as sp

from tbcalib.models.interventions.extension import NOBODY, total
from tbcalib.models.interventions.finding import FINDING, ILL, find, findable
from tbcalib.models.interventions.protection import FASTEST, PREVENTING, protect_contacts
from tbcalib.models.interventions.slot import Reach
from tbcalib.notes import remark
from tbcalib.scenarios.interventions.kind import HOUSEHOLDS, Draft, Kind


class Contacts(Kind):
    name = "contacts"
    title = "Investigation of contacts"
    covers = "household contacts are assessed and get preventive treatment"
    roles = (*FINDING, *PREVENTING)
    order = 20
    shared_sizes = (*HOUSEHOLDS, "linked", "resistance_found")
    accounts: ClassVar[Mapping[str, str]] = {
        "contact": "Contacts assessed",
        "preventive_treatment": "Preventive treatments",
    }
    reported = True

    def complete(self, draft: Draft) -> None:
        """`assessed` is the rise in the share of contacts who are assessed, and `coverage` in that who are treated."""
        assessed = draft.today
        if not draft.today_given and (known := draft.context.get("contacts_assessed")):
            assessed = max(assessed, known.value)
            draft.notes.append(
                remark("assessed_today", self.name, f"{known.value:.0%} of contacts are assessed today.")
            )
        if draft.falls:
            text = "It is assumed that a cut in the contacts treated cuts those assessed in proportion."
            draft.notes.append(remark("fewer_assessed", self.name, text))
        cut = assessed * np.minimum(draft.levers["coverage"], 0) / (draft.today or 1)
        draft.levers["assessed"] = np.maximum(draft.coverage - assessed, 0) + cut

    def add(self, reach: Reach) -> None:
        model = reach.model
        contacts = reach.define("contacts", model.notified * reach.number("contacts_per_case"))
        assessed = contacts * reach.lever("assessed")
        found = assessed * reach.number("already_ill") * reach.number("linked")
        ill = [state for state in model.having(*ILL) if findable(model, state)]
        rate = reach.define("finding", sp.Min(found / (total(ill) + NOBODY), FASTEST))
        model.notify(sp.Add(*(find(reach, state, rate) for state in ill)))
        model.accounts["contact"] += reach.sign * assessed
        model.accounts["preventive_treatment"] += reach.sign * contacts * reach.lever()
        protect_contacts(reach, contacts, reach.lever() * reach.number("completion"))

    def withdraw(self, reach: Reach) -> None:
        self.add(reach)

"""A model with interventions added."""

from collections.abc import Sequence

from tbcalib.models import System
from tbcalib.models.interventions.extension import Extension
from tbcalib.models.interventions.slot import Reach, Slot
from tbcalib.scenarios.interventions.kinds import accounts, kinds


def with_accounts(system: System) -> System:
    return Extension(system, accounts()).only_accounts()


def extended(system: System, slots: Sequence[Slot]) -> System:
    """With every coverage at zero it behaves as before. It has the accounts too."""
    system.check_counts()
    model = Extension(system, accounts())
    in_order = sorted(slots, key=lambda slot: slot.label)
    for name, kind in kinds().items():
        added = [slot for slot in in_order if slot.kind == name and not slot.withdrawn]
        for layer in sorted({slot.layer for slot in added}):
            kind.add_all([Reach(model, slot) for slot in added if slot.layer == layer])
        for slot in (slot for slot in in_order if slot.kind == name and slot.withdrawn):
            kind.withdraw(Reach(model, slot))
    return model.build()

"""Bayesian calibration of tuberculosis models.

    fit = tbcalib.fit("India")
    fit.project("moderate", "severe").impact
    fit.save("runs/india")

Names are imported on first use, so that the command line starts at once. Editors read `__init__.pyi`.
"""

import logging
from importlib import import_module
from typing import Any

# Nothing here needs a compiler, so PyTensor's warning that it found none would only mislead.
logging.getLogger("pytensor.configdefaults").addFilter(lambda record: "g++ not" not in record.getMessage())

_EXPORTS = {
    "api": ("fit", "load", "model", "run", "simulate", "targets"),
    "batches.api": ("batch",),
    "catalogue.covid.api": ("pandemic",),
    "catalogue.phases": ("Phase",),
    "catalogue.spec": ("ModelSpec",),
    "catalogue.timeline": ("Timeline",),
    "downloads": ("fetch_data", "list_data"),
    "errors": ("InputError", "SolverError"),
    "evidence.inputs": ("ModelInputs", "ModelSetup"),
    "evidence.request": ("Needs",),
    "extending": ("from_draws", "sample"),
    "fitted": ("Fit",),
    "questions.decision.comparison": ("Comparison",),
    "questions.preview": ("Preview",),
    "questions.projected": ("Projection",),
    "reruns.api": ("rerun",),
    "reruns.result": ("Rerun",),
    "scenarios.effect": ("Effect", "Funding"),
    "scenarios.interventions.intervention": ("Intervention",),
    "scenarios.scenario": ("Scenario",),
    "simulation": ("Simulation",),
    "studies.api": ("reproduce",),
    "validation.api": ("check_calibration", "check_surveys", "hindcast"),
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tbcalib")
    if name not in _HOMES:
        raise AttributeError(f"module 'tbcalib' has no attribute '{name}'")
    return getattr(import_module(f"tbcalib.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

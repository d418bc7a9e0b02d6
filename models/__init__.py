"""The symbolic vocabulary in which every model is written."""

from tbcalib.models.builder import Model
from tbcalib.models.curves import Curve, Episode, Piecewise, Shifted, Trend, Walk, ramp, step
from tbcalib.models.errors import ModelError
from tbcalib.models.system import TIME, State, System

__all__ = [
    "TIME",
    "Curve",
    "Episode",
    "Model",
    "ModelError",
    "Piecewise",
    "Shifted",
    "State",
    "System",
    "Trend",
    "Walk",
    "ramp",
    "step",
]

"""Models, systems and targets."""

from jssr._model.expectation import expectation
from jssr._model.model import Model
from jssr._model.systems import ColdStandby, Parallel, Series, SOutOfK, System
from jssr._model.targets import Estimand, Quantile, Target

__all__ = [
    "ColdStandby",
    "Estimand",
    "Model",
    "Parallel",
    "Quantile",
    "SOutOfK",
    "Series",
    "System",
    "Target",
    "expectation",
]

"""Models, systems and targets."""

from jssr._model.expectation import expectation
from jssr._model.loads import Between, RepeatedLoad
from jssr._model.model import Model
from jssr._model.systems import ColdStandby, Parallel, Series, SOutOfK, System
from jssr._model.targets import Estimand, Quantile, Target

__all__ = [
    "Between",
    "ColdStandby",
    "Estimand",
    "Model",
    "Parallel",
    "Quantile",
    "RepeatedLoad",
    "SOutOfK",
    "Series",
    "System",
    "Target",
    "expectation",
]

"""Models, copulas, systems and targets."""

from jssr._api.checking import kendall_tau
from jssr._families.copulas.base import Copula
from jssr._families.copulas.classics import (
    ClaytonCopula,
    FGMCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
)
from jssr._model.expectation import expectation
from jssr._model.loads import Between, RepeatedLoad
from jssr._model.model import Model
from jssr._model.systems import ColdStandby, Parallel, Series, SOutOfK, System
from jssr._model.targets import Estimand, Quantile, Target

__all__ = [
    "Between",
    "ClaytonCopula",
    "ColdStandby",
    "Copula",
    "Estimand",
    "FGMCopula",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "Model",
    "Parallel",
    "Quantile",
    "RepeatedLoad",
    "SOutOfK",
    "Series",
    "System",
    "Target",
    "expectation",
    "kendall_tau",
]

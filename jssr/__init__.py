"""Stress-strength reliability, R = P(strength > stress), on JAX.

Importing jssr switches JAX to float64, unless ``JAX_ENABLE_X64`` is set.
"""

from jssr import datasets, testing
from jssr._api.direct import MannWhitney, fisher_information, mann_whitney, umvue
from jssr._api.fitting import fit, fit_distribution, fit_many
from jssr._api.interop import as_numpyro, observe
from jssr._api.posterior import posterior, posterior_many
from jssr._api.posterior_results import Posterior, Posteriors
from jssr._api.reliability import failure_probability, reliability
from jssr._api.results import DistributionFit, Fit, Fits
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    JssrError,
    JssrWarning,
)
from jssr._families.base import Distribution
from jssr._families.constraints import Parameter, between, nonnegative, positive, real
from jssr._families.exponentiated import GLFR, ExponentiatedPareto
from jssr._families.gamma import Gamma
from jssr._families.lindley import TPGL, PowerLindley
from jssr._families.location_scale import Gumbel, LogLogistic, LogNormal, Normal
from jssr._families.pareto import NewGeneralizedPareto
from jssr._families.weibull import Exponential, Weibull, WeibullTheta
from jssr._families.wrappers import Shifted, Truncated
from jssr._inference.bayes.losses import GeneralEntropy, Linex, SquaredError
from jssr._inference.bayes.priors import Flat, Reciprocal
from jssr._inference.bounds import Interval
from jssr._model.model import Model
from jssr._model.systems import ColdStandby, Parallel, Series, SOutOfK, System
from jssr._samples.designs import (
    PRSS,
    RSS,
    SRS,
    Design,
    ExtremeRSS,
    Hybrid,
    Inspection,
    LowerRecords,
    MedianRSS,
    ProgressiveTypeII,
    TypeI,
    TypeII,
    UpperRecords,
)
from jssr._samples.observed import Censored, IntervalCensored, Progressive, Ranked, Records

__version__ = "0.1.0"

__all__ = [
    "GLFR",
    "PRSS",
    "RSS",
    "SRS",
    "TPGL",
    "ApproximationWarning",
    "Censored",
    "ColdStandby",
    "ConvergenceWarning",
    "Design",
    "Distribution",
    "DistributionFit",
    "Exponential",
    "ExponentiatedPareto",
    "ExtremeRSS",
    "Fit",
    "FitError",
    "Fits",
    "Flat",
    "Gamma",
    "GeneralEntropy",
    "Gumbel",
    "Hybrid",
    "InputError",
    "Inspection",
    "Interval",
    "IntervalCensored",
    "JssrError",
    "JssrWarning",
    "Linex",
    "LogLogistic",
    "LogNormal",
    "LowerRecords",
    "MannWhitney",
    "MedianRSS",
    "Model",
    "NewGeneralizedPareto",
    "Normal",
    "Parallel",
    "Parameter",
    "Posterior",
    "Posteriors",
    "PowerLindley",
    "Progressive",
    "ProgressiveTypeII",
    "Ranked",
    "Reciprocal",
    "Records",
    "SOutOfK",
    "Series",
    "Shifted",
    "SquaredError",
    "System",
    "Truncated",
    "TypeI",
    "TypeII",
    "UpperRecords",
    "Weibull",
    "WeibullTheta",
    "as_numpyro",
    "between",
    "datasets",
    "failure_probability",
    "fisher_information",
    "fit",
    "fit_distribution",
    "fit_many",
    "mann_whitney",
    "nonnegative",
    "observe",
    "positive",
    "posterior",
    "posterior_many",
    "real",
    "reliability",
    "testing",
    "umvue",
]

"""Stress-strength reliability, R = P(strength > stress), on JAX.

Importing jssr switches JAX to float64, unless ``JAX_ENABLE_X64`` is set.
"""

import typing as _typing

from jssr import datasets, plot, special, testing
from jssr._api.checking import LikelihoodRatio, goodness_of_fit, likelihood_ratio_test
from jssr._api.direct import MannWhitney, fisher_information, mann_whitney, umvue
from jssr._api.fitting import fit, fit_distribution, fit_many
from jssr._api.interop import as_numpyro, observe
from jssr._api.posterior import posterior, posterior_many
from jssr._api.posterior_results import Posterior, Posteriors
from jssr._api.ranking import Ranking, rank
from jssr._api.reliability import failure_probability, reliability
from jssr._api.results import DistributionFit, Fit, Fits
from jssr._api.solution import Solution
from jssr._api.solving import solve
from jssr._api.targeted import RequirementTest
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitError,
    InputError,
    JssrError,
    JssrWarning,
)
from jssr._estimation.objective import Criterion
from jssr._estimation.ordered import OrderedSample
from jssr._estimation.status import Status
from jssr._families.base import Distribution
from jssr._families.beta import Beta
from jssr._families.catalogue import missing_name as _missing_name
from jssr._families.classics import (
    BurrXII,
    GeneralizedExponential,
    Gompertz,
    InverseWeibull,
    Kumaraswamy,
    Lindley,
    Lomax,
    Rayleigh,
    SmallestExtremeValue,
)
from jssr._families.constraints import Parameter, between, nonnegative, positive, real
from jssr._families.exponentiated import GLFR, ExponentiatedPareto
from jssr._families.first_passage import BirnbaumSaunders, InverseGaussian
from jssr._families.gamma import Gamma
from jssr._families.lindley import TPGL, PowerLindley
from jssr._families.location_scale import Gumbel, LogLogistic, LogNormal, Normal
from jssr._families.pareto import NewGeneralizedPareto
from jssr._families.weibull import Exponential, Weibull, WeibullTheta
from jssr._families.wrappers import Exponentiated, Shifted, Truncated
from jssr._files.reader import Measurements, read
from jssr._files.study_file import read_study
from jssr._inference.bounds import Interval
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.target_estimate import TargetEstimate
from jssr._public import engineering as _engineering
from jssr._public import estimators as _estimators
from jssr._public import models as _models
from jssr._public import sampling as _sampling
from jssr._public.engineering import *  # noqa: F403
from jssr._public.estimators import *  # noqa: F403
from jssr._public.models import *  # noqa: F403
from jssr._public.sampling import *  # noqa: F403
from jssr._study.estimators import Bayes
from jssr._study.result import StudyResult, load_results
from jssr._study.study import Replicate, Study
from jssr._version import __version__ as __version__

__all__ = [
    "GLFR",
    "TPGL",
    "ApproximationWarning",
    "Bayes",
    "Beta",
    "BirnbaumSaunders",
    "BurrXII",
    "ConvergenceWarning",
    "Criterion",
    "Distribution",
    "DistributionFit",
    "Exponential",
    "Exponentiated",
    "ExponentiatedPareto",
    "ExtrapolationWarning",
    "Fit",
    "FitError",
    "Fits",
    "Gamma",
    "GeneralizedExponential",
    "Gompertz",
    "Gumbel",
    "InputError",
    "Interval",
    "IntervalMethod",
    "InverseGaussian",
    "InverseWeibull",
    "JssrError",
    "JssrWarning",
    "Kumaraswamy",
    "LikelihoodRatio",
    "Lindley",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "MannWhitney",
    "Measurements",
    "NewGeneralizedPareto",
    "Normal",
    "OrderedSample",
    "Parameter",
    "Posterior",
    "Posteriors",
    "PowerLindley",
    "Ranking",
    "Rayleigh",
    "Replicate",
    "RequirementTest",
    "Shifted",
    "SmallestExtremeValue",
    "Solution",
    "Status",
    "Study",
    "StudyResult",
    "TargetEstimate",
    "Truncated",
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
    "goodness_of_fit",
    "likelihood_ratio_test",
    "load_results",
    "mann_whitney",
    "nonnegative",
    "observe",
    "plot",
    "positive",
    "posterior",
    "posterior_many",
    "rank",
    "read",
    "read_study",
    "real",
    "reliability",
    "solve",
    "special",
    "testing",
    "umvue",
]
__all__ += _models.__all__
__all__ += _sampling.__all__
__all__ += _estimators.__all__
__all__ += _engineering.__all__

if not _typing.TYPE_CHECKING:  # a type checker would then take any name for one that exists
    __getattr__ = _missing_name

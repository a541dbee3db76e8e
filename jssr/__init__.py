"""Stress-strength reliability, R = P(strength > stress), on JAX.

Importing jssr switches JAX to float64, unless ``JAX_ENABLE_X64`` is set.
"""

import typing as _typing

from jssr import datasets, plot, special, testing
from jssr._api.checking import LikelihoodRatio, goodness_of_fit, kendall_tau, likelihood_ratio_test
from jssr._api.direct import MannWhitney, fisher_information, mann_whitney, umvue
from jssr._api.fitting import fit, fit_distribution, fit_many
from jssr._api.interop import as_numpyro, observe
from jssr._api.moments import from_moments
from jssr._api.posterior import posterior, posterior_many
from jssr._api.posterior_results import Posterior, Posteriors
from jssr._api.ranking import Ranking, rank
from jssr._api.reliability import failure_probability, reliability
from jssr._api.results import DistributionFit, Fit, Fits
from jssr._api.solution import Solution
from jssr._api.solving import solve
from jssr._api.targeted import BasisValue, RequirementTest
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    ExtrapolationWarning,
    FitError,
    InputError,
    JssrError,
    JssrWarning,
)
from jssr._estimation.criteria.built_in import LeastSquares
from jssr._estimation.criteria.objective import Criterion
from jssr._estimation.criteria.ordered import OrderedSample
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
from jssr._families.copulas.base import Copula
from jssr._families.copulas.classics import (
    ClaytonCopula,
    FGMCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
)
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
from jssr._inference.bayes.jeffreys import Jeffreys
from jssr._inference.bayes.losses import (
    AbsoluteError,
    Balanced,
    GeneralEntropy,
    Linex,
    Loss,
    Precautionary,
    SquaredError,
    SquaredLogError,
)
from jssr._inference.bayes.methods import BayesMethod, PosteriorDensity
from jssr._inference.bayes.priors import Flat, Reciprocal
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._inference.bounds import Interval
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.allowables import AllowableLoad, LoadFactor
from jssr._model.engineering import ConditionalReliability, ReliabilityIndex, SafetyFactor
from jssr._model.expectation import expectation
from jssr._model.loads import Between, RepeatedLoad
from jssr._model.model import Model
from jssr._model.systems import ColdStandby, Parallel, Series, SOutOfK, System
from jssr._model.targets import Estimand, Quantile, Target
from jssr._samples.designs import (
    PRSS,
    RSS,
    SRS,
    AdaptiveProgressiveHybrid,
    Blocks,
    DelayedEntry,
    Design,
    ExtremeRSS,
    GeneralizedProgressiveHybrid,
    Hybrid,
    Inspection,
    LowerRecords,
    MedianRSS,
    ProgressiveFirstFailure,
    ProgressiveHybrid,
    ProgressiveTypeII,
    RankedSets,
    RecordRSS,
    TypeI,
    TypeII,
    UpperRecords,
)
from jssr._samples.likelihood import log_likelihood
from jssr._samples.observed import (
    Censored,
    Complete,
    IntervalCensored,
    Pooled,
    Progressive,
    Ranked,
    RankedRecords,
    Records,
)
from jssr._samples.observed.summary import NormalSummary
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms
from jssr._study.estimators import Bayes
from jssr._study.planning import SamplePlan, plan
from jssr._study.result import StudyResult, load_results
from jssr._study.study import Replicate, Study
from jssr._version import __version__ as __version__

__all__ = [
    "GLFR",
    "PRSS",
    "RSS",
    "SRS",
    "TPGL",
    "AbsoluteError",
    "AdaptiveProgressiveHybrid",
    "AllowableLoad",
    "ApproximationWarning",
    "Balanced",
    "BasisValue",
    "Bayes",
    "BayesMethod",
    "Beta",
    "Between",
    "BirnbaumSaunders",
    "Blocks",
    "BurrXII",
    "Censored",
    "ClaytonCopula",
    "ColdStandby",
    "Complete",
    "ConditionalReliability",
    "ConvergenceWarning",
    "Copula",
    "Criterion",
    "DelayedEntry",
    "Design",
    "Distribution",
    "DistributionFit",
    "Estimand",
    "Exponential",
    "Exponentiated",
    "ExponentiatedPareto",
    "ExtrapolationWarning",
    "ExtremeRSS",
    "FGMCopula",
    "Fit",
    "FitError",
    "Fits",
    "Flat",
    "FrankCopula",
    "Gamma",
    "GaussianCopula",
    "GeneralEntropy",
    "GeneralizedExponential",
    "GeneralizedProgressiveHybrid",
    "Gompertz",
    "Gumbel",
    "GumbelCopula",
    "Hybrid",
    "InputError",
    "Inspection",
    "Interval",
    "IntervalCensored",
    "IntervalMethod",
    "InverseGaussian",
    "InverseWeibull",
    "Jeffreys",
    "JssrError",
    "JssrWarning",
    "Kumaraswamy",
    "LeastSquares",
    "LikelihoodRatio",
    "Lindley",
    "Linex",
    "LoadFactor",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Loss",
    "LowerRecords",
    "MannWhitney",
    "Measurements",
    "MedianRSS",
    "Model",
    "NewGeneralizedPareto",
    "Normal",
    "NormalSummary",
    "OrderedSample",
    "Parallel",
    "Parameter",
    "Pooled",
    "Posterior",
    "PosteriorDensity",
    "Posteriors",
    "PowerLindley",
    "Precautionary",
    "Progressive",
    "ProgressiveFirstFailure",
    "ProgressiveHybrid",
    "ProgressiveTypeII",
    "Quantile",
    "Ranked",
    "RankedRecords",
    "RankedSets",
    "Ranking",
    "Rayleigh",
    "Reciprocal",
    "RecordRSS",
    "Records",
    "ReliabilityIndex",
    "RepeatedLoad",
    "Replicate",
    "RequirementTest",
    "SOutOfK",
    "SafetyFactor",
    "Sample",
    "SamplePlan",
    "Series",
    "Shifted",
    "SmallestExtremeValue",
    "Solution",
    "SquaredError",
    "SquaredLogError",
    "Status",
    "Study",
    "StudyResult",
    "System",
    "Target",
    "TargetEstimate",
    "TargetPosterior",
    "Terms",
    "Truncated",
    "TypeI",
    "TypeII",
    "UpperRecords",
    "Weibull",
    "WeibullTheta",
    "as_numpyro",
    "between",
    "datasets",
    "expectation",
    "failure_probability",
    "fisher_information",
    "fit",
    "fit_distribution",
    "fit_many",
    "from_moments",
    "goodness_of_fit",
    "kendall_tau",
    "likelihood_ratio_test",
    "load_results",
    "log_likelihood",
    "mann_whitney",
    "nonnegative",
    "observe",
    "plan",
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

if not _typing.TYPE_CHECKING:  # a type checker would then take any name for one that exists
    __getattr__ = _missing_name

"""Estimators, priors, losses and Bayes methods."""

from jssr._estimation.criteria import LeastSquares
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

__all__ = [
    "AbsoluteError",
    "Balanced",
    "BayesMethod",
    "Flat",
    "GeneralEntropy",
    "Jeffreys",
    "LeastSquares",
    "Linex",
    "Loss",
    "PosteriorDensity",
    "Precautionary",
    "Reciprocal",
    "SquaredError",
    "SquaredLogError",
    "TargetPosterior",
]

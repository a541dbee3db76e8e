"""Priors, losses and Bayes methods."""

from jssr._inference.bayes.losses import GeneralEntropy, Linex, Loss, SquaredError
from jssr._inference.bayes.methods import BayesMethod, PosteriorDensity
from jssr._inference.bayes.priors import Flat, Reciprocal
from jssr._inference.bayes.target_posterior import TargetPosterior

__all__ = [
    "BayesMethod",
    "Flat",
    "GeneralEntropy",
    "Linex",
    "Loss",
    "PosteriorDensity",
    "Reciprocal",
    "SquaredError",
    "TargetPosterior",
]

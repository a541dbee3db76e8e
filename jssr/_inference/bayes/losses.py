"""Loss functions, each as the Bayes estimate that it gives."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from jssr._errors import InputError
from jssr._estimation.status import succeeded
from jssr._inference.bayes.integrands import log_moment
from jssr._inference.bayes.target_posterior import TargetPosterior
from jssr._naming import Named


class Loss(Named, ABC):
    """A loss function. A subclass defines ``estimate``, and then serves every Bayes method."""

    @abstractmethod
    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The value that minimises the posterior mean of the loss.

        Args:
            posterior: The target's posterior, with its means of any function and its quantiles.

        Returns:
            An estimate for each data set; a single posterior is a batch of one.
        """


def _store_nonzero(loss: Loss, name: str) -> None:
    value = getattr(loss, name)
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (is_number and 0 < math.fabs(value) < math.inf):
        raise InputError(
            f"{type(loss).__name__}: {name} must be a finite number other than 0, not {value!r}."
        )
    vars(loss)[name] = float(value)


@dataclass(frozen=True)
class SquaredError(Loss):
    """The loss ``(d - R)**2`` of an estimate ``d``. It takes no argument, and is the default."""

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: That of the target ``R``.

        Returns:
            The posterior mean ``E[R]``, for each data set.
        """
        return posterior.mean()


@dataclass(frozen=True)
class Linex(Loss):
    """The loss ``exp(a (d - R)) - a (d - R) - 1`` of an estimate ``d``.

    Args:
        a: If it is positive, overestimates cost more.

    Raises:
        InputError: ``a`` is 0 or not a finite number.
    """

    a: float

    def __post_init__(self) -> None:
        _store_nonzero(self, "a")

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: That of the target ``R``.

        Returns:
            ``-log E[exp(-a R)] / a``, for each data set.
        """
        return -posterior.log_mean_exp(log_moment(rate=self.a)) / self.a


@dataclass(frozen=True)
class GeneralEntropy(Loss):
    """The loss ``(d / R)**q - q log(d / R) - 1`` of an estimate ``d`` of a positive target.

    Args:
        q: If it is positive, overestimates cost more.

    Raises:
        InputError: ``q`` is 0 or not a finite number.
    """

    q: float

    def __post_init__(self) -> None:
        _store_nonzero(self, "q")

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: That of the target ``R``.

        Returns:
            ``E[R**-q]**(-1 / q)``, for each data set.
        """
        return np.exp(-posterior.log_mean_exp(log_moment(power=-self.q)) / self.q)


def as_loss(loss: object) -> Loss:
    loss = SquaredError() if loss is None else loss
    if not isinstance(loss, Loss):
        raise InputError(
            "loss must be jssr.SquaredError(), jssr.Linex(a), jssr.GeneralEntropy(q) or another "
            f"jssr.Loss, not {loss!r}."
        )
    return loss


def bayes_estimates(loss: Loss, posterior: TargetPosterior) -> np.ndarray:
    """``loss.estimate``, checked."""
    with np.errstate(all="ignore"):
        found = np.asarray(loss.estimate(posterior), float)
    status = posterior._approximation.status
    if found.shape != status.shape:
        raise InputError(f"{loss!r}: estimate must return one number for each data set.")
    return np.where(succeeded(status), found, np.nan)

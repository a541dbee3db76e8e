"""Loss functions, each defined by the Bayes estimate that it gives.

The Bayes estimate of a target ``R`` under a loss ``L(d, R)`` is the ``d`` that minimises the
posterior mean ``E[L(d, R)]``. For each loss here that is a posterior quantile or a function of one
posterior mean, so a loss needs to know nothing of how the posterior was computed.

Sources: Zellner (1986), "Bayesian estimation and prediction using asymmetric loss functions", for
LINEX; Calabria and Pulcini (1996), "Point estimation under asymmetric loss functions for
left-truncated exponential samples", for general entropy; Norstrom (1996), "The use of precautionary
loss functions in risk analysis".
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

import numpy as np

from jssr._errors import InputError, is_plain_number
from jssr._estimation.status import succeeded
from jssr._inference.bayes.integrands import log_moment
from jssr._inference.bayes.target_posterior import BalancedPosterior, TargetPosterior
from jssr._naming import Named
from jssr._runtime.user_code.authorship import is_users


class Loss(Named, ABC):
    """A loss function. A subclass defines ``estimate``, and then serves every Bayes method."""

    @property
    def _needs_quantiles(self) -> bool:
        return False

    @abstractmethod
    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The value that minimises the posterior mean of the loss.

        Args:
            posterior: The target's posterior, with its means of any function and its quantiles.

        Returns:
            An estimate for each data set; a single posterior is a batch of one.
        """


def _store_nonzero(loss: Loss, name: str) -> None:
    """Check that a loss's constant is finite and not 0, and store it as a float."""
    value = getattr(loss, name)
    if not (is_plain_number(value) and 0 < math.fabs(value) < math.inf):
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
            posterior: The posterior of the target ``R``.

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
            posterior: The posterior of the target ``R``.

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
            posterior: The posterior of the target ``R``.

        Returns:
            ``E[R**-q]**(-1 / q)``, for each data set.
        """
        return np.exp(-posterior.log_mean_exp(log_moment(power=-self.q)) / self.q)


@dataclass(frozen=True)
class AbsoluteError(Loss):
    """The loss ``|d - R|`` of an estimate ``d``. It needs a method that gives intervals."""

    _needs_quantiles = True

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: The posterior of the target ``R``.

        Returns:
            The posterior median, for each data set.
        """
        return posterior.quantile(0.5)


@dataclass(frozen=True)
class Precautionary(Loss):
    """The loss ``(d - R)**2 / d`` of an estimate ``d`` of a positive target.

    Underestimates cost more, so it is the cautious loss for a failure probability.
    """

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: The posterior of the target ``R``.

        Returns:
            ``sqrt(E[R**2])``, for each data set.
        """
        return np.exp(posterior.log_mean_exp(log_moment(power=2.0)) / 2)


@dataclass(frozen=True)
class SquaredLogError(Loss):
    """The loss ``(log d - log R)**2`` of an estimate ``d`` of a positive target."""

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: The posterior of the target ``R``.

        Returns:
            ``exp(E[log R])``, for each data set.
        """
        return np.exp(posterior._mean_log())


@dataclass(frozen=True)
class Balanced(Loss):
    """The loss ``weight L(d, m) + (1 - weight) L(d, R)`` of an estimate ``d``.

    Here ``m`` is the maximum likelihood estimate.

    Args:
        weight: From 0, which gives the plain loss, up to but not including 1.
        loss: ``L``, which may be any loss. With none, squared error.

    Raises:
        InputError: The weight or the loss is not allowed.
    """

    weight: float
    loss: Loss | None = None

    def __post_init__(self) -> None:
        weight = self.weight
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= weight < 1:
            raise InputError(f"Balanced: weight must be at least 0 and below 1, not {weight!r}.")
        vars(self).update(weight=float(weight), loss=as_loss(self.loss))

    @property
    def _needs_quantiles(self) -> bool:
        return as_loss(self.loss)._needs_quantiles

    def estimate(self, posterior: TargetPosterior) -> np.ndarray:
        """The Bayes estimate under this loss.

        Args:
            posterior: The posterior of the target ``R``.

        Returns:
            The estimate under ``L`` once ``weight`` of the posterior is moved to ``m``. For squared
            error that is ``weight m + (1 - weight) E[R]``.
        """
        mixture = BalancedPosterior(posterior, self.weight) if self.weight else posterior
        return as_loss(self.loss).estimate(mixture)


def is_users_loss(loss: Loss) -> bool:
    """Whether the user wrote this loss, or any loss that it wraps."""
    inner = (value for value in getattr(loss, "__dict__", {}).values() if isinstance(value, Loss))
    return is_users(loss) or any(map(is_users_loss, inner))


def check_loss(loss: Loss, has_quantiles: bool) -> None:
    """Raise if the loss needs quantiles and the method gives none."""
    if loss._needs_quantiles and not has_quantiles:
        raise InputError(
            f"{loss!r} needs the posterior median, and an approximation of means gives no "
            'quantile. Use method="quadrature" or "nuts".'
        )


def as_loss(loss: object) -> Loss:
    """The argument ``loss=``, checked. ``None`` is squared error."""
    loss = SquaredError() if loss is None else loss
    if not isinstance(loss, Loss):
        raise InputError(
            "loss must be jssr.SquaredError(), jssr.Linex(a), jssr.GeneralEntropy(q) or another "
            f"jssr.Loss, not {loss!r}."
        )
    return loss


def bayes_estimates(loss: Loss, posterior: TargetPosterior) -> np.ndarray:
    """``loss.estimate``, with its shape checked and NaN in the rows that failed."""
    check_loss(loss, posterior._approximation.is_distribution)
    with np.errstate(all="ignore"):
        estimates = np.asarray(loss.estimate(posterior), float)
    status = posterior._approximation.status
    if estimates.shape != status.shape:
        raise InputError(f"{loss!r}: estimate must return one number for each data set.")
    return np.where(succeeded(status), estimates, np.nan)

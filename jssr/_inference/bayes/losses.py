"""Loss functions. Each Bayes estimate comes from the mean of ``exp(-rate R) R**power``."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._numerics.arrays import Array
from jssr._numerics.special import softplus


class Moment(NamedTuple):
    """``g = exp(-rate P) P**power``, where ``P`` is R, or 1 - R if ``sign`` is -1."""

    rate: Array = 0.0
    power: Array = 1.0
    sign: Array = 1.0

    def log(self, logit: Array, xp: Any = np) -> Array:
        log_p = -(
            np.logaddexp(0.0, -self.sign * logit) if xp is np else softplus(-self.sign * logit)
        )
        return self.power * log_p - self.rate * xp.exp(log_p)

    def log_derivatives(self, logit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives of ``log g`` in the logit of R."""
        p, q = (np.exp(-np.logaddexp(0.0, -side * self.sign * logit)) for side in (1, -1))
        return self.sign * q * (self.power - self.rate * p), -p * q * (
            self.power + self.rate * (q - p)
        )

    def invert(self, mean: "Mean") -> np.ndarray:
        """The ``P`` at which ``g`` equals its mean."""
        if self.power == 1:  # an approximate mean may be negative, and is not to be hidden
            return np.exp(mean.log_scale) * mean.factor
        log_mean = mean.log_scale + np.log(mean.factor)
        return -log_mean / self.rate if self.rate else np.exp(log_mean / self.power)


class Mean(NamedTuple):
    """A posterior mean, as ``exp(log_scale) * factor``."""

    log_scale: Array
    factor: Array = 1.0


class Loss:
    """Base class of the loss functions."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
            if not (is_number and 0 < math.fabs(value) < math.inf):
                raise InputError(
                    f"{type(self).__name__}: {name} must be a finite number other than 0, not "
                    f"{value!r}."
                )
            vars(self)[name] = float(value)

    def _moment(self) -> Moment:
        raise NotImplementedError


@dataclass(frozen=True)
class SquaredError(Loss):
    """The loss ``(d - R)**2``, whose Bayes estimate is the posterior mean."""

    def _moment(self) -> Moment:
        return Moment()


@dataclass(frozen=True)
class Linex(Loss):
    """The loss ``exp(a (d - R)) - a (d - R) - 1``; with ``a > 0``, overestimates cost more.

    The Bayes estimate is ``-log E[exp(-a R)] / a``.
    """

    a: float

    def _moment(self) -> Moment:
        return Moment(rate=self.a, power=0.0)


@dataclass(frozen=True)
class GeneralEntropy(Loss):
    """The loss ``(d / R)**q - q log(d / R) - 1``. The Bayes estimate is ``E[R**-q]**(-1 / q)``."""

    q: float

    def _moment(self) -> Moment:
        return Moment(power=-self.q)


def as_loss(loss: object) -> Loss:
    loss = SquaredError() if loss is None else loss
    if not isinstance(loss, Loss):
        raise InputError(
            "loss must be jssr.SquaredError(), jssr.Linex(a) or jssr.GeneralEntropy(q), not "
            f"{loss!r}."
        )
    return loss

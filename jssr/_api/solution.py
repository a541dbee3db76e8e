"""What ``solve`` returns: a fit as a pytree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from jssr._estimation.status import succeeded
from jssr._inference.bounds import (
    Interval,
    delta_stderr,
    normal_bounds,
    tail_probabilities,
    unless_degenerate,
)
from jssr._model.evaluate import Linked
from jssr._model.functional import Functional
from jssr._model.pure_target import pure_linked
from jssr._model.skeleton import Skeleton
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.sharded import on_each_device


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Solution:
    """One fit as a pytree of arrays. Under ``vmap`` each gains a leading axis, as do the results.

    Where there is no estimate, it and all that follows from it are NaN.

    Attributes:
        params: The estimates of the free parameters, by name.
        covariance: Their large-sample covariance, in the order of ``params``; NaN for a parameter
            at a boundary.
        loglik: The log-likelihood at the estimates, without combinatorial constants.
        status: How the fit ended, as the integer of a ``jssr.Status``.
    """

    params: dict[str, Array]
    covariance: Array
    loglik: Array
    status: Array
    _skeleton: Skeleton = field(metadata={"static": True}, repr=False)
    _known: Sequence[Array] = field(repr=False)
    #: The unconstrained coordinates, the data's limits on them, and their covariance.
    _point: tuple[Array, Array, Array] = field(repr=False)

    @property
    def succeeded(self) -> Array:
        """Whether there is an estimate: a regular one, or one at a boundary."""
        return succeeded(self.status)

    def _functional(self, target: Target | None, complement: bool = False) -> Functional:
        known = [np.float64(1.0)] * len(self._known)  # only the structure counts
        with jax.core.eval_context():
            functional = self._skeleton.space(known).functional(as_target(target))
        return functional.complement() if complement else functional

    def _linked(self, functional: Functional, order: int) -> Linked:
        """The target on its link's scale, a row for each fit; with ``order`` 1, its gradient."""
        size = self._skeleton.layout.size

        def evaluate(known: Sequence[Array], points: Any) -> Linked:
            if known and np.ndim(known[0]):
                return jax.vmap(evaluate)(known, points)
            rows = jax.tree.map(lambda leaf: leaf.reshape(-1, size), points)
            return on_each_device(
                partial(pure_linked, self._skeleton, functional, order), known, rows
            )

        value, gradient, _ = evaluate(self._known, self._point[:2])
        return Linked(value.reshape(-1), gradient.reshape(-1, size) if order else None)

    def _shaped(self, function: Callable[..., Array], *rows: Array) -> Array:
        """Apply a function to flat rows, and restore the leading axes that ``vmap`` added."""
        return function(*rows).reshape(np.shape(self.status))[()]

    def _with_stderr(self, functional: Functional) -> tuple[Array, Array]:
        """The target on its link's scale, and the delta method's standard error of that."""
        value, gradient, _ = self._linked(functional, 1)
        size = gradient.shape[1]
        stderr = delta_stderr(gradient, self._point[2].reshape(-1, size, size))
        undefined = namespace(self.covariance).isnan(self.covariance)
        at_boundary = undefined.reshape(len(value), -1).any(1)
        return value, unless_degenerate(stderr, at_boundary)

    def estimate(self, target: Target | None = None) -> Array:
        """A target's value at the fitted distributions.

        Args:
            target: A system, a ``Quantile``, an ``Estimand`` or any other target. With none, R for
                one component.

        Returns:
            A number, or NaN if it cannot be computed accurately.
        """
        functional = self._functional(target)
        return self._shaped(functional.link.inverse, self._linked(functional, 0).value)

    def reliability(self, system: Target | None = None) -> Array:
        """The estimate of R.

        Args:
            system: With none, one component.

        Returns:
            As for ``estimate``.
        """
        return self.estimate(system)

    def failure_probability(self, system: Target | None = None) -> Array:
        """The estimate of ``1 - R``, to full relative accuracy.

        Args:
            system: With none, one component.

        Returns:
            As for ``estimate``.
        """
        functional = self._functional(system, complement=True)
        return self._shaped(functional.link.inverse, self._linked(functional, 0).value)

    def standard_error(self, target: Target | None = None) -> Array:
        """The delta method's standard error of ``estimate``.

        Args:
            target: With none, R for one component.

        Returns:
            A number, or NaN.
        """
        functional = self._functional(target)
        derivative = functional.link.derivative
        return self._shaped(
            lambda linked, error: derivative(linked) * error, *self._with_stderr(functional)
        )

    def interval(
        self,
        system: Target | None = None,
        *,
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
    ) -> Interval:
        """The delta method's interval on the link's scale, which is the default of ``fit``.

        Args:
            system: A system or another target. With none, R for one component.
            level: The confidence level. It cannot be traced.
            side: ``"two-sided"``, ``"lower"`` or ``"upper"``.
            failure: Give the interval for ``1 - R`` instead.

        Returns:
            The two bounds, or NaN. Unlike ``fit`` it does not warn that they cover too seldom when
            a threshold is estimated by the least or the greatest value.
        """
        p, functional = tail_probabilities(level, side), self._functional(system, failure)
        bounds = normal_bounds(*self._with_stderr(functional), p)
        return Interval(*(self._shaped(functional.link.inverse, bound) for bound in bounds))

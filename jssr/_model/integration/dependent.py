"""The integral for R when a copula ties each strength to the stress.

Given the stress the components are still independent, so only the chance that one of them fails
changes: from ``F(y)`` to the derivative of ``C`` in ``v``, at ``u = F(y)`` and ``v = G(y)``
(Nelsen, 2006). For one component::

    R = integral of (1 - dC/dv(F(y), G(y))) dG(y)
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.copulas.base import Copula, bounded
from jssr._model.integration.integral import (
    Integral,
    blurred_tails,
    careful_tails,
    floored,
    where_it_matters,
)
from jssr._model.integration.structures import BlockDiagram
from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import Array


def _row(tails: Tails) -> Tails:
    return Tails(tails.below[None], tails.above[None])


def _prepared(tails: Tails) -> Tails:
    return bounded(tails.refined())


class DependentIntegral(Integral):
    """The integral for one stage, with each strength's tails conditional on the stress."""

    # Failures may now lie in either tail of the stress, and their chance may change sharply.
    knots = np.array([-690.0, -150.0, -32.0, -6.0, 0.0, 6.0, 32.0, 150.0, 690.0])
    splits = 60
    has_one_step = False

    def __init__(
        self,
        diagram: BlockDiagram,
        strengths: Sequence[Distribution],
        stress: Distribution,
        copula: Copula,
    ) -> None:
        super().__init__(diagram, strengths, stress)
        self.copula = copula

    def _conditional_tails(self, copula: Copula, margins: tuple[Tails, Tails]) -> Tails:
        """The tails of each component given the value that is integrated over."""
        return (copula._given_strength if self.diagram.swapped else copula._given_stress)(*margins)

    def _conditional_error(self, margins: tuple[Tails, Tails]) -> Array:
        """The log of the rounding error in the conditional tails; ``None`` if it is negligible."""
        copula, margins = jax.lax.stop_gradient((self.copula, margins))
        return copula._conditional_error(int(not self.diagram.swapped), *margins)

    def _margin_tails(self, y: Array, floor: Array) -> tuple[Tails, Tails]:
        """The tails of each strength, one a row, and those of the stress."""
        strength_tails = self.each_strength(lambda dist: careful_tails(dist, y, floor))
        return _prepared(strength_tails), _prepared(_row(careful_tails(self.stress, y, floor)))

    def state(self, y: Array, floor: Array) -> Tails:
        margins = self._margin_tails(y, floor)

        def size(tails: Tails) -> Array:
            return jnp.minimum(*tails) + jnp.minimum(*margins[1])

        return self.diagram.state(
            where_it_matters(self._conditional_tails, self.copula, margins, floor, size)
        )

    def blurred_state(self, y: Array) -> Tails | None:
        lossy = []

        def blurred(dist: Distribution) -> Tails:
            lossy.append(perturbed := blurred_tails(dist, y))
            return _prepared(perturbed or careful_tails(dist, y, None))

        margins = self.each_strength(blurred), _row(blurred(self.stress))
        conditional = floored(self._conditional_tails(self.copula, margins))
        error = self._conditional_error(margins)
        if error is not None:
            return self.diagram.state(
                Tails(*(floored(jnp.logaddexp(t, error)) for t in conditional))
            )
        return self.diagram.state(conditional) if any(lossy) else None

    def _rough_margin_tails(self, y: Array) -> tuple[Tails, Tails]:
        def tails(dist: Distribution) -> Tails:
            return dist._tails(y) if len(self.strengths) == 1 else derived.tails(dist, y)

        return bounded(self.each_strength(tails)), bounded(_row(self.stress._tails(y)))

    def rough_state(self, y: Array) -> tuple[Array, Array]:
        conditional = self._conditional_tails(self.copula, self._rough_margin_tails(y))
        return self.diagram.chances(jnp.exp(conditional.below), jnp.exp(conditional.above))

    def rough_errors(self, y: Array) -> list[Array]:
        errors = super().rough_errors(y)
        copula_error = self._conditional_error(self._rough_margin_tails(y))
        if not self.stress._closed_tails:
            errors.append(derived.tail_error(*jax.lax.stop_gradient((self.stress, y))))
        return errors if copula_error is None else [*errors, copula_error.max(0)]

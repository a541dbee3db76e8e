"""The integral for R when a copula ties each strength to the stress.

Given the stress the components are still independent, so only the chance that one of them fails
changes: from ``F(y)`` to the derivative of ``C`` in ``v``, at ``u = F(y)`` and ``v = G(y)``.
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

    def _given(self, copula: Copula, places: tuple[Tails, Tails]) -> Tails:
        return (copula._given_strength if self.diagram.swapped else copula._given_stress)(*places)

    def _error(self, places: tuple[Tails, Tails]) -> Array:
        copula, places = jax.lax.stop_gradient((self.copula, places))
        return copula._conditional_error(int(not self.diagram.swapped), *places)

    def _places(self, y: Array, floor: Array) -> tuple[Tails, Tails]:
        """The tails of each strength, one a row, and those of the stress."""
        each = self.each_strength(lambda dist: careful_tails(dist, y, floor))
        return _prepared(each), _prepared(_row(careful_tails(self.stress, y, floor)))

    def state(self, y: Array, floor: Array) -> Tails:
        places = self._places(y, floor)

        def size(tails: Tails) -> Array:
            return jnp.minimum(*tails) + jnp.minimum(*places[1])

        return self.diagram.state(where_it_matters(self._given, self.copula, places, floor, size))

    def blurred_state(self, y: Array) -> Tails | None:
        lossy = []

        def blurred(dist: Distribution) -> Tails:
            lossy.append(found := blurred_tails(dist, y))
            return _prepared(found or careful_tails(dist, y, None))

        places = self.each_strength(blurred), _row(blurred(self.stress))
        each, error = floored(self._given(self.copula, places)), self._error(places)
        if error is not None:
            return self.diagram.state(Tails(*(floored(jnp.logaddexp(t, error)) for t in each)))
        return self.diagram.state(each) if any(lossy) else None

    def _rough_places(self, y: Array) -> tuple[Tails, Tails]:
        def tails(dist: Distribution) -> Tails:
            return dist._tails(y) if len(self.strengths) == 1 else derived.tails(dist, y)

        return bounded(self.each_strength(tails)), bounded(_row(self.stress._tails(y)))

    def rough_state(self, y: Array) -> tuple[Array, Array]:
        each = self._given(self.copula, self._rough_places(y))
        return self.diagram.chances(jnp.exp(each.below), jnp.exp(each.above))

    def rough_errors(self, y: Array) -> list[Array]:
        errors, own = super().rough_errors(y), self._error(self._rough_places(y))
        if not self.stress._closed_tails:
            errors.append(derived.tail_error(*jax.lax.stop_gradient((self.stress, y))))
        return errors if own is None else [*errors, own.max(0)]

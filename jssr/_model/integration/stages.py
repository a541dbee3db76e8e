"""The logit of R for a whole system, from stages in which any side may be a fixed number.

A fixed number is a jump, which no quadrature rule may cross and no derivative would see move. So a
fixed stress needs no integral, and fixed strengths cut the integral into pieces.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.copulas.base import Copula
from jssr._families.fixed import Fixed
from jssr._families.formulas.tables import tabulated
from jssr._families.wrappers import Truncated
from jssr._model.integration.dependent import DependentIntegral
from jssr._model.integration.integral import (
    LOG_FLOOR,
    Integral,
    blurred_tails,
    careful_tails,
    floored,
)
from jssr._model.integration.structures import BlockDiagram, PartlyDecided, certainly
from jssr._numerics.interval import LOG_RANGE
from jssr._numerics.special.elementary import LOG_ZERO, Tails, logsumexp, tails_of_logit
from jssr._runtime.arrays import Array, differentiate_only, select


class StageProbability(Protocol):
    """The chance that one stage of a system holds, by an integral or without one."""

    def nodes(self, rule: int) -> Any:
        """The quadrature nodes, which are held fixed under differentiation."""

    def logit(self, rule: int, nodes: Any) -> tuple[Array, Array]:
        """The logit of the chance ``p``, and the relative error of ``min(p, 1 - p)``."""


def _stacked(tails: Sequence[Tails]) -> Tails:
    return jax.tree.map(lambda *logs: jnp.stack(logs), *tails)


def _normalisation_error(state: Tails) -> Array:
    """How far two chances are from adding up to 1, as they are where a formula gives NaN."""
    return jnp.abs(jnp.exp(state.below) + jnp.exp(state.above) - 1)


def _relative_excess(blurred: Tails, state: Tails) -> Array:
    """The relative amount by which rounding error in the tails could raise the two chances."""
    gaps = (
        perturbed - jnp.maximum(exact, -LOG_RANGE)
        for perturbed, exact in zip(blurred, state, strict=True)
    )
    return sum(jnp.maximum(jnp.expm1(gap), 0.0) for gap in gaps)


class _UnderFixedStress:
    """A stage under a fixed stress."""

    def __init__(
        self, diagram: BlockDiagram, strengths: Sequence[Distribution], stress: Fixed
    ) -> None:
        self.diagram, self.strengths = diagram, strengths
        self.y = jnp.asarray(stress.value, float)[None]

    def nodes(self, rule: int) -> None:
        return None

    def _tails(self, dist: Distribution) -> Tails:
        if isinstance(dist, Fixed):
            tie = self.diagram.swapped & (dist.value == self.y)  # the strength must be the greater
            return certainly((dist.value > self.y) | tie)
        return careful_tails(dist, self.y, LOG_FLOOR)

    def logit(self, rule: int, nodes: None) -> tuple[Array, Array]:
        by_strength = list(map(self._tails, self.strengths))
        tails = _stacked(by_strength)
        state, error = self.diagram.state(tails), _normalisation_error(tails).sum()
        blurred = [blurred_tails(*jax.lax.stop_gradient((dist, self.y))) for dist in self.strengths]
        if any(blurred):
            worst = _stacked(
                [perturbed or exact for perturbed, exact in zip(blurred, by_strength, strict=True)]
            )
            error += _relative_excess(self.diagram.state(worst), state)[0]
        return -state.logit()[0], jax.lax.stop_gradient(error)


class _Piece:
    """The stresses from ``lower`` to ``upper``, among which no fixed strength changes its state."""

    def __init__(self, stress: Distribution, lower: Array, upper: Array) -> None:
        start, end = stress.support
        self.live = (lower is None or lower < end) & (upper is None or upper > start)
        self.live &= jnp.asarray(lower is None or upper is None or lower < upper)
        self.stress = differentiate_only(self.live, Truncated._unchecked(stress, lower, upper))

    def log_mass(self) -> Array:
        """The log probability that the stress lies in this piece."""
        dist, lower, upper = self.stress.dist, self.stress.lower, self.stress.upper
        if lower is None or upper is None:
            tails = careful_tails(dist, upper if lower is None else lower, LOG_FLOOR)
            return tails.below if lower is None else tails.above
        first, last = (careful_tails(dist, end, LOG_FLOOR) for end in (lower, upper))
        mass = floored(derived.log_mass(dist, lower, upper, first, last))
        return jnp.where(self.live, mass, LOG_ZERO)

    def log_error(self) -> Array:
        """The log of the error in the mass, where a user's formula loses precision at an end."""
        ends = (end for end in (self.stress.lower, self.stress.upper) if end is not None)
        errors = (
            derived.tail_error(*jax.lax.stop_gradient((self.stress.dist, end))) for end in ends
        )
        return jnp.max(jnp.array([LOG_ZERO, *(error for error in errors if error is not None)]))


class _InPieces:
    """A stage with fixed strengths, as a sum over the pieces between them."""

    def __init__(
        self, diagram: BlockDiagram, strengths: Sequence[Distribution], stress: Distribution
    ) -> None:
        values = jnp.array([dist.value for dist in strengths if isinstance(dist, Fixed)], float)
        is_fixed = tuple(isinstance(dist, Fixed) for dist in strengths)
        random_strengths = [dist for dist in strengths if not isinstance(dist, Fixed)]
        cuts = list(jnp.sort(values) if len(values) > 1 else values)
        lowers, uppers = [None, *cuts], [*cuts, None]
        self.pieces = [_Piece(stress, *ends) for ends in zip(lowers, uppers, strict=True)]
        self.structures = [
            PartlyDecided(diagram.structure, values > (-np.inf if cut is None else cut), is_fixed)
            for cut in lowers
        ]
        self.integrals = [
            Integral(
                replace(diagram, structure=structure),
                differentiate_only(piece.live, random_strengths),
                piece.stress,
            )
            for piece, structure in zip(self.pieces, self.structures, strict=True)
            if random_strengths
        ]

    def nodes(self, rule: int) -> list[Any]:
        return [integral.nodes(rule) for integral in self.integrals]

    def _state(self, number: int, rule: int, nodes: list[Any]) -> tuple[Tails, Array]:
        """The log chances of failing and of holding, given that the stress is in one piece."""
        if not self.integrals:
            fails, holds = self.structures[number].state(Tails(*np.zeros((2, 0, 1))))
            return Tails(fails[0], holds[0]), 0.0
        logit, error = self.integrals[number].logit(rule, nodes[number])
        logit, error = select(self.pieces[number].live, (logit, error), (0.0, 0.0))
        return tails_of_logit(-logit), error

    def logit(self, rule: int, nodes: list[Any]) -> tuple[Array, Array]:
        by_piece = [self._state(number, rule, nodes) for number in range(len(self.pieces))]
        states = _stacked([state for state, _ in by_piece])
        masses = jnp.stack([piece.log_mass() for piece in self.pieces])
        total = Tails(*(logsumexp(log_chances + masses) for log_chances in states))
        blurred = jnp.logaddexp(masses, jnp.stack([piece.log_error() for piece in self.pieces]))
        error = sum(error for _, error in by_piece) + _normalisation_error(total)
        error += _relative_excess(
            Tails(*(logsumexp(log_chances + blurred) for log_chances in states)), total
        )
        return -total.logit(), jax.lax.stop_gradient(error)


def _stage(
    diagram: BlockDiagram, strengths: Sequence[Distribution], stress: Distribution, *copula: Copula
) -> StageProbability:
    """Choose how to compute one stage, by whether it has a copula or any fixed number."""
    if copula:
        return DependentIntegral(diagram, strengths, stress, *copula)
    if isinstance(stress, Fixed):
        return _UnderFixedStress(diagram, strengths, stress)
    cut = any(isinstance(dist, Fixed) for dist in strengths)
    return _InPieces(diagram, strengths, stress) if cut else Integral(diagram, strengths, stress)


def _stages(
    diagram: BlockDiagram,
    strengths: Sequence[Distribution],
    stresses: Sequence[Distribution],
    copula: Sequence[Copula] = (),
) -> list[StageProbability]:
    return [_stage(diagram, *members, *copula) for members in diagram.members(strengths, stresses)]


def place_nodes(diagram: BlockDiagram, rule: int, sides: Any) -> list[Any]:
    """Nodes for each stage of a system."""
    return [
        stage.nodes(rule) for stage in _stages(diagram, *tabulated(jax.lax.stop_gradient(sides)))
    ]


def logit_reliability(
    diagram: BlockDiagram, rule: int, sides: Any, nodes: list[Any]
) -> tuple[Array, Array]:
    """``log(R / (1 - R))``, and an estimate of the relative error of the smaller of R and 1 - R."""
    stages = zip(_stages(diagram, *tabulated(sides)), nodes, strict=True)
    logits, errors = zip(
        *(stage.logit(rule, stage_nodes) for stage, stage_nodes in stages), strict=True
    )
    return diagram.combine(logits), sum(errors)

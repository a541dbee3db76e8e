"""Whether a formula is a copula with a density, at given values of its parameters.

It is a copula if its margins are uniform and no rectangle has a negative probability. Its density
integrates to 1 if ``P(U <= u | V = v)`` has no jump in ``u``. Looking for a jump is far surer than
integrating, since under strong dependence a density is a ridge that any fixed rule would miss.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.formulas.expressions import Formula
from jssr._numerics.special.elementary import softplus
from jssr._runtime.arrays import Array, materialised

#: The formula is not asked about the edges of the square, only about points so near them.
_EDGE = 1e-9
#: A margin may be off by this much, as when a paper rounds a constant.
_MARGIN_TOLERANCE = 1e-4
#: The error allowed in C, relative to the distance from an edge, for a formula that is a numerical
#: approximation; and an absolute one, for rounding.
_APPROXIMATION, _ROUNDING = 1e-7, 1e-14
#: The least jump that is reported, and the gap between a density and its integral that is ignored.
_LEAST_JUMP, _NEGLIGIBLE = 1e-7, 2e-8
#: Jumps are sought for logits of u up to this. Each step cuts a panel into four, and after so many
#: steps it is 1e-13 wide, or a few hundred doubles.
_REACH, _STEPS = 12.0, 20


class Grid(NamedTuple):
    """Where a copula is examined."""

    points: np.ndarray  # the corners of the rectangles, along each axis
    lines: np.ndarray  # the values of v at which jumps are sought
    panels: int  # of each line
    followed: int  # how many of those are narrowed down, the most suspect first


def _with_edges(lower_half: Array) -> np.ndarray:
    lower = np.array([_EDGE, *lower_half])
    return np.concatenate([lower, [0.5], 1 - lower[::-1]])


#: Points near the edges find a density that is negative only in a corner. The lines avoid round
#: numbers, at which a formula's pieces may meet.
_LINES = (np.arange(24) + 0.47) / 24
#: For every fit of a batch, where it must cost far less than the fit.
COARSE = Grid(_with_edges([1e-3, 0.12]), _LINES[[6, 17]], 48, 4)
FINE = Grid(_with_edges([1e-4, 1e-3, 0.01, 0.03, *np.arange(2, 20) / 40]), _LINES, 192, 12)


class Flaws(NamedTuple):
    """Each is 0 for a copula with a density."""

    margin_gap: Array
    negative_density: Array  # the size of the lowest mean density over a rectangle
    singular_mass: Array

    def is_sound(self) -> Array:
        return (self.margin_gap == 0) & (self.negative_density == 0) & (self.singular_mass == 0)

    def is_only_singular(self) -> Array:
        return (self.margin_gap == 0) & (self.negative_density == 0) & (self.singular_mass > 0)

    def sentence(self, copula: Any) -> str:
        """For the scalar flaws of a copula that is not sound."""
        if self.margin_gap:
            return (
                f"{copula!r} is not a copula: its margins are not uniform: C(u, 1) = u, C(1, v) = "
                f"v or C(u, 0) = C(0, v) = 0 fails by {self.margin_gap:.2g}. Check the formula."
            )
        if self.negative_density:
            return (
                f"{copula!r} is not a copula: its density is as low as "
                f"{-self.negative_density:.2g}. Check the range of its parameters."
            )
        return (
            f"{copula!r} has a singular part: a probability of about {self.singular_mass:.2g} lies "
            "on a curve, so its density does not integrate to 1. jssr needs a copula with a "
            "density, unlike those of Marshall and Olkin, Cuadras and Auge, or Frechet."
        )


def _log_of_logit(logit: Array) -> Array:
    return -softplus(-logit)


def _rectangle_flaws(points: np.ndarray, cdf: Array, error: Array) -> Array:
    """The gap in the margins and the negative density, from ``cdf[u, v]`` and its error."""
    distance = np.minimum(points, 1 - points)
    error += _ROUNDING + _APPROXIMATION * np.minimum.outer(distance, distance)
    on_edge = np.logical_or.outer(distance < 2 * _EDGE, distance < 2 * _EDGE)
    gaps = jnp.abs(cdf - np.outer(points, points))
    gaps = jnp.where(on_edge & (gaps > _MARGIN_TOLERANCE + error), gaps, 0.0)
    masses = jnp.diff(jnp.diff(cdf, axis=0), axis=1)
    errors = error[1:, 1:] + error[1:, :-1] + error[:-1, 1:] + error[:-1, :-1]
    deficits = jnp.where(masses < -errors, -masses, 0.0) / np.outer(*[np.diff(points)] * 2)
    return jnp.stack([gaps.max(), deficits.max()])


def _only_if(needed: Array, compute: Callable[[Array], Array], otherwise: Array) -> Array:
    """``lax.cond``, which unlike that is skipped in a batch where no row needs it.

    ``compute`` is given a zero to add to its input, which keeps the compiler from hoisting it.
    """

    def once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.zeros((), bool), compute(jnp.where(state[0], 0.0, 1.0))

    return jax.lax.while_loop(lambda state: state[0], once, (needed, otherwise))[1]


def _jump(conditional: Formula, copula: Any, grid: Grid, log_v: Array) -> Array:
    """The total of the jumps in ``P(U <= u | V = v)`` along one line."""

    def chance(logit: Array) -> Array:
        return conditional(copula, _log_of_logit(logit), log_v)

    def gaps(left: Array, width: Array, count: int) -> Array:
        """Between the rise over each of some adjacent panels, and Simpson's rule for its slope."""
        logits = left[:, None] + width * np.arange(2 * count + 1)[None] / 2
        values, slopes = materialised(jax.jvp(chance, (logits,), (jnp.ones_like(logits),)))
        slopes = jnp.where(jnp.isfinite(slopes), slopes, 0.0)
        integrals = width / 6 * (slopes[:, :-1:2] + 4 * slopes[:, 1::2] + slopes[:, 2::2])
        return jnp.nan_to_num(jnp.abs(jnp.diff(values[:, ::2]) - integrals))

    def narrowed(state: tuple[Array, ...]) -> tuple[Array, ...]:
        left, width, _, step = state
        quarters = gaps(left, width / 4, 4)
        return left + width / 4 * quarters.argmax(1), width / 4, quarters.max(1), step + 1

    def is_open(state: tuple[Array, ...]) -> Array:
        return (state[2].max() > _NEGLIGIBLE) & (state[3] < _STEPS)

    width = 2 * _REACH / grid.panels
    largest, places = jax.lax.top_k(gaps(np.array([-_REACH]), width, grid.panels)[0], grid.followed)
    first = width * places.astype(float) - _REACH, jnp.float64(width), largest, 0
    left, width, size, _ = jax.lax.while_loop(is_open, narrowed, first)
    # Where a density is unbounded the chance is steep too, but it rises more over a wider window.
    window = left[:, None] + width * np.array([[-1000.0, -1.0, 2.0, 1000.0]])
    values = chance(window)
    near, far = jnp.abs(values[:, 2] - values[:, 1]), jnp.abs(values[:, 3] - values[:, 0])
    noise = conditional.error(copula, _log_of_logit(window[:, 1:3]), log_v).sum(1)
    is_jump = (size > _LEAST_JUMP + 10 * noise) & (jnp.abs(near - far) < 0.005 * size)
    return jnp.sum(jnp.where(is_jump, size, 0.0))


def flaws(cdf: Formula, conditional: Formula | None, copula: Any, grid: Grid) -> Flaws:
    """For scalar parameters. Both formulas take ``log u`` and ``log v``.

    ``conditional`` is the derivative of ``cdf`` in ``v``, or ``None`` if it cannot jump.
    """
    log_u, log_v = np.log(grid.points)[:, None], np.log(grid.points)[None]
    values = materialised(cdf(copula, log_u, log_v))

    def beyond_rounding(zero: Array) -> Array:
        return _rectangle_flaws(grid.points, values, 10 * cdf.error(copula, log_u + zero, log_v))

    suspect = _rectangle_flaws(grid.points, values, 0.0).any()
    margin_gap, negative_density = _only_if(suspect, beyond_rounding, jnp.zeros(2))
    if conditional is None:
        return Flaws(margin_gap, negative_density, jnp.zeros(()))
    jumps = jax.vmap(lambda line: _jump(conditional, copula, grid, line))(np.log(grid.lines))
    return Flaws(margin_gap, negative_density, jumps.mean())

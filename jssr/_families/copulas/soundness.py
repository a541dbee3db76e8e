"""Whether a formula is a copula with a density, at given values of its parameters.

It is a copula if its margins are uniform and no rectangle has a negative probability (Nelsen, 2006,
An Introduction to Copulas). Both are checked on a grid.

Its density integrates to 1 if ``P(U <= u | V = v)`` has no jump in ``u``. Looking for a jump is far
surer than integrating, since under strong dependence a density is a ridge that any fixed rule would
miss. On each panel of ``logit u``, the increase of that probability is compared with Simpson's rule
for its derivative. The panels where they differ most are subdivided: a jump keeps its size however
narrow the panel, while an error of the rule vanishes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.formulas.expressions import Formula
from jssr._numerics.special.elementary import softplus
from jssr._runtime.arrays import Array, materialised

#: A formula is often NaN on an edge of the square, so it is evaluated this far inside.
_EDGE = 1e-9
#: A margin may be off by this much, as when a paper rounds a constant.
_MARGIN_TOLERANCE = 1e-4
#: The error allowed in C, relative to the distance from an edge, for a formula that is a numerical
#: approximation; and an absolute one, for rounding.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-7, 1e-14
#: The least jump that is reported, and the discrepancy below which no panel is subdivided.
_LEAST_JUMP, _NEGLIGIBLE = 1e-7, 2e-8
#: Jumps are sought for logits of u up to this size. Each step cuts a panel into four, and after the
#: last step it is 1e-13 wide, or a few hundred doubles.
_MAX_LOGIT, _MAX_STEPS = 12.0, 20


class Grid(NamedTuple):
    """Where a copula is examined."""

    points: np.ndarray  # the corners of the rectangles, along each axis
    lines: np.ndarray  # the values of v at which jumps are sought
    panels: int  # how many each line is divided into
    refined: int  # how many of those are subdivided, the largest discrepancies first


def _with_edges(lower_half: Array) -> np.ndarray:
    """Points symmetric about 1/2. Those near the edges find a density negative only in a corner."""
    lower = np.array([_EDGE, *lower_half])
    return np.concatenate([lower, [0.5], 1 - lower[::-1]])


#: The lines avoid round numbers, at which a formula's pieces may meet.
_LINES = (np.arange(24) + 0.47) / 24
#: A line this near an edge crosses a singular part that lies wholly in a corner. Much nearer, 1 - v
#: has too few digits to locate a jump.
_NEAR_AN_EDGE = 0.0047
#: For every fit of a batch, where it must cost far less than the fit.
COARSE = Grid(_with_edges([1e-3, 0.12]), _LINES[[6, 17]], 48, 4)
#: For parameters that a user gives, and to say what is wrong.
FINE = Grid(
    _with_edges([1e-4, 1e-3, 0.01, 0.03, *np.arange(2, 20) / 40]),
    np.array([_NEAR_AN_EDGE, *_LINES, 1 - _NEAR_AN_EDGE]),
    192,
    12,
)


class Flaws(NamedTuple):
    """Each is 0 for a copula with a density."""

    margin_gap: Array  # the largest departure from uniform margins
    negative_density: Array  # the size of the lowest mean density over a rectangle
    singular_mass: Array  # the probability that lies on curves

    def is_sound(self) -> Array:
        return (self.margin_gap == 0) & (self.negative_density == 0) & (self.singular_mass == 0)

    def is_only_singular(self) -> Array:
        return (self.margin_gap == 0) & (self.negative_density == 0) & (self.singular_mass > 0)

    def sentence(self, copula: Any) -> str:
        """The error message for a copula that has these flaws, which are scalars."""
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
    """``log p``, from ``logit p``."""
    return -softplus(-logit)


def _rectangle_flaws(points: np.ndarray, cdf: Array, error: Array) -> Array:
    """``margin_gap`` and ``negative_density``, from ``cdf[u, v]`` on the grid and its error."""
    distance = np.minimum(points, 1 - points)
    error += _ABSOLUTE_ERROR + _RELATIVE_ERROR * np.minimum.outer(distance, distance)
    on_edge = np.logical_or.outer(distance < 2 * _EDGE, distance < 2 * _EDGE)
    gaps = jnp.abs(cdf - np.outer(points, points))
    gaps = jnp.where(on_edge & (gaps > _MARGIN_TOLERANCE + error), gaps, 0.0)
    masses = jnp.diff(jnp.diff(cdf, axis=0), axis=1)
    errors = error[1:, 1:] + error[1:, :-1] + error[:-1, 1:] + error[:-1, :-1]
    deficits = jnp.where(masses < -errors, -masses, 0.0) / np.outer(*[np.diff(points)] * 2)
    return jnp.stack([gaps.max(), deficits.max()])


def _only_if(needed: Array, compute: Callable[[Array], Array], otherwise: Array) -> Array:
    """``compute`` if ``needed``, else ``otherwise``, as a loop that runs at most once.

    Under ``vmap``, ``lax.cond`` always runs both branches, but a loop is skipped if no row needs
    it. ``compute`` is given a zero to add to its input, which keeps the compiler from hoisting it.
    """

    def once(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.zeros((), bool), compute(jnp.where(state[0], 0.0, 1.0))

    return jax.lax.while_loop(lambda state: state[0], once, (needed, otherwise))[1]


def _jump(conditional: Formula, copula: Any, grid: Grid, log_v: Array) -> Array:
    """The sum of the jumps of ``P(U <= u | V = v)`` in ``u``, at one value of ``v``."""

    def probability(logit: Array) -> Array:
        return conditional(copula, _log_of_logit(logit), log_v)

    def discrepancies(left: Array, width: Array, count: int) -> Array:
        """On ``count`` panels from each ``left``: the increase less Simpson's rule, in size."""
        logits = left[:, None] + width * np.arange(2 * count + 1)[None] / 2
        values, density = materialised(jax.jvp(probability, (logits,), (jnp.ones_like(logits),)))
        density = jnp.where(jnp.isfinite(density), density, 0.0)
        integrals = width / 6 * (density[:, :-1:2] + 4 * density[:, 1::2] + density[:, 2::2])
        return jnp.nan_to_num(jnp.abs(jnp.diff(values[:, ::2]) - integrals))

    def subdivide(state: tuple[Array, ...]) -> tuple[Array, ...]:
        left, width, _, step = state
        quarters = discrepancies(left, width / 4, 4)
        return left + width / 4 * quarters.argmax(1), width / 4, quarters.max(1), step + 1

    def is_unfinished(state: tuple[Array, ...]) -> Array:
        return (state[2].max() > _NEGLIGIBLE) & (state[3] < _MAX_STEPS)

    width = 2 * _MAX_LOGIT / grid.panels
    by_panel = discrepancies(np.array([-_MAX_LOGIT]), width, grid.panels)[0]
    largest, indices = jax.lax.top_k(by_panel, grid.refined)
    initial = width * indices.astype(float) - _MAX_LOGIT, jnp.float64(width), largest, 0
    left, width, size, _ = jax.lax.while_loop(is_unfinished, subdivide, initial)
    # An unbounded density also leaves a discrepancy. But then the probability increases more over a
    # wide window than over a narrow one, while across a jump the two increases are equal.
    window = left[:, None] + width * np.array([[-1000.0, -1.0, 2.0, 1000.0]])
    values = probability(window)
    narrow_increase = jnp.abs(values[:, 2] - values[:, 1])
    wide_increase = jnp.abs(values[:, 3] - values[:, 0])
    rounding = conditional.error(copula, _log_of_logit(window[:, 1:3]), log_v).sum(1)
    is_jump = size > _LEAST_JUMP + 10 * rounding
    is_jump &= jnp.abs(narrow_increase - wide_increase) < 0.005 * size
    return jnp.sum(jnp.where(is_jump, size, 0.0))


def flaws(cdf: Formula, conditional: Formula | None, copula: Any, grid: Grid) -> Flaws:
    """The flaws at scalar parameters. Both formulas take ``log u`` and ``log v``.

    ``conditional`` is the derivative of ``cdf`` in ``v``, or ``None`` if it cannot jump.
    """
    log_u, log_v = np.log(grid.points)[:, None], np.log(grid.points)[None]
    values = materialised(cdf(copula, log_u, log_v))

    def beyond_rounding(zero: Array) -> Array:
        return _rectangle_flaws(grid.points, values, 10 * cdf.error(copula, log_u + zero, log_v))

    # The bound on the rounding error is costly, so it is computed only if there seems to be a flaw.
    suspect = _rectangle_flaws(grid.points, values, 0.0).any()
    margin_gap, negative_density = _only_if(suspect, beyond_rounding, jnp.zeros(2))
    if conditional is None:
        return Flaws(margin_gap, negative_density, jnp.zeros(()))
    jumps = jax.vmap(lambda line: _jump(conditional, copula, grid, line))(np.log(grid.lines))
    widths = np.diff([0.0, *(grid.lines[1:] + grid.lines[:-1]) / 2, 1.0])
    return Flaws(margin_gap, negative_density, jumps @ widths)

"""Many minimisations at once, with multistart and pruning.

A *search* is one run of Newton's method, from one start, on one row's objective. All searches
advance together in short rounds, and finished ones are left out of the next round, so that a slow
one holds up no other.

The searches of one row form a *group*. After each round a search is pruned if another of its group
is lower and it cannot catch up, is heading for that one, or has met it. The evidence is each
search's *gain*, ``g' H^-1 g``, which is twice the decrease that Newton's step predicts. Distances
are in each search's ``unit``, which is 1 for the log of a parameter.
"""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import Objective
from jssr._numerics.optimisation import lbfgs, newton
from jssr._numerics.optimisation.newton import Outcome, Search
from jssr._runtime.arrays import Array, DeviceArray, namespace, take
from jssr._runtime.batching import Take, map_rows, tile_rows
from jssr._runtime.compiling import takes_tiles
from jssr._runtime.control import in_rounds, recompute_rows

#: Evaluations in each round. A search that outlasts them all has not converged.
_ROUNDS = (5, 3, 3, 3, 4, 6, 8, 8, 10, 25, 25, 50)
#: The same total for a multistart, with shorter first rounds so that pruning begins early.
_MULTISTART_ROUNDS = (4, 2, 2, 3, 3, 4, 6, 8, 8, 10, 25, 25, 50)

# Pruning. Looser limits would save evaluations, but could drop the search that ends lowest.

#: Gains below which a search has nearly converged, is on a valley's floor, and has a steady
#: direction.
_GAIN_NEAR_OPTIMUM, _GAIN_IN_VALLEY, _GAIN_WHEN_STEADY = 0.01, 0.3, 1.0
#: Those suit a log-likelihood. A sum of squares is smaller, so its gains are taken relative to its
#: value, or to this if that is smaller still.
_MIN_SCALE = 0.02
#: In a curved valley the gain understates what is left. A search there is allowed this multiple of
#: its gain, and this margin besides.
_VALLEY_MULTIPLE, _VALLEY_MARGIN = 3, 0.2
#: A search that has nearly converged is allowed this multiple of its gain, and must then be lower
#: by this much to be worth finishing.
_OPTIMUM_MULTIPLE, _MIN_IMPROVEMENT = 5, 1e-4
#: A search follows another that is within this distance, if its last step points there with at
#: least this cosine.
_FOLLOWING_DISTANCE, _FOLLOWING_COSINE = 5.0, 0.9
#: Two searches this close are taken to lead to the same optimum.
_MEETING_DISTANCE = 0.3

# Comparing finished searches.

#: A coordinate that has moved by this many units, a factor of 160,000 for a positive parameter, is
#: taken to be on its way to an end of its range.
FAR = 12
#: If the objective still falls at this rate out there, it is taken to have no lower bound.
_DIVERGENT_GRADIENT = 0.01
#: So large a gradient is the side of a spike, on which the other derivatives are rounding error.
_SPIKE_GRADIENT = 1e8
#: A search that has not converged must be lower by this much to win.
_UNCONVERGED_PENALTY = 1e-3
#: An interior minimum is preferred to a limit that is lower by less than this.
_INTERIOR_BONUS = 1e-6
#: Optima whose values differ by less than this are tied.
_TIE = 1e-9


class Problems(NamedTuple):
    """A batch of minimisation problems: ``objective.build(shared, row)`` for each of ``rows``."""

    objective: Objective
    shared: Any  # what all rows have in common, such as the model's templates
    rows: Any
    width: int  # roughly how many numbers one row has, which sets the size of a tile


@takes_tiles
def newton_kernel(objective: Objective, shared: Any, table: DeviceArray, rows: Any) -> DeviceArray:
    """Advance a tile of searches, whose states are the rows of ``table``, by one round."""
    steps, shared = shared
    sizes = jax.vmap(lambda row: objective.build(shared, row).size)(rows)
    unscaled = objective.layout.unscaled
    return newton.advance(
        lambda row: objective.build(shared, row).near, rows, table, steps, unscaled, sizes
    )


def _lbfgs_kernel(
    objective: Objective, shared: Any, start: DeviceArray, unit: DeviceArray, row: Any
) -> DeviceArray:
    function = objective.build(shared, row)
    return lbfgs.descend(lambda u: function(u) / function.size, start, unit)


def _value_kernel(objective: Objective, shared: Any, u: DeviceArray, row: Any) -> DeviceArray:
    return jnp.asarray(objective.build(shared, row)(list(u)))


def values_at(problems: Problems, u: Array, owners: Array) -> Array:
    """The objective of row ``owners[i]`` at ``u[i]``."""
    objective, shared, rows, width = problems
    return map_rows(_value_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _gradient_kernel(objective: Objective, shared: Any, u: DeviceArray, row: Any) -> DeviceArray:
    return jnp.stack(jax.grad(objective.build(shared, row).near(list(u)))(list(u)))


def gradients_at(problems: Problems, u: Array, owners: Array) -> Array:
    """The gradient of the objective of row ``owners[i]`` at ``u[i]``."""
    objective, shared, rows, width = problems
    return map_rows(_gradient_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _cannot_catch_up(deficit: Array, gain: Array, other_gain: Array) -> Array:
    """Whether a search is further above a nearly converged one than it can still fall."""
    in_valley = (gain < _GAIN_IN_VALLEY) & (deficit > _VALLEY_MULTIPLE * gain + _VALLEY_MARGIN)
    no_better = deficit > _OPTIMUM_MULTIPLE * gain - _MIN_IMPROVEMENT
    near_optimum = (gain < _GAIN_NEAR_OPTIMUM) & no_better
    is_hopeless: Array = (other_gain < _GAIN_NEAR_OPTIMUM) & (in_valley | near_optimum)
    return is_hopeless


@np.errstate(all="ignore")
def _to_prune(searches: Search, group_size: int, active: Array) -> Array:
    """Which of the ``active`` searches to drop. Arrays are ``[active search, other in its group]``.

    Another search with a large gain may be diverging, so it prunes only a search that it has met.
    """
    xp, best = namespace(active), searches.best
    others = active[:, None] // group_size * group_size + np.arange(group_size)[None]
    value = best.value[active, None]
    scale = xp.clip(xp.abs(value), _MIN_SCALE, 1.0)
    gain, other_gain = searches.gain[active, None] / scale, searches.gain[others] / scale
    deficit = (value - best.value[others]) / scale
    is_behind = (deficit > 0) | ((deficit == 0) & (others < active[:, None]))
    is_behind &= searches.outcome[others] <= Outcome.LEVELLED_OFF  # not stuck or dropped

    offsets = (best.u[others] - best.u[active, None]) / searches.unit[active, None]
    distance, step = xp.sqrt(xp.einsum("ijk,ijk->ij", offsets, offsets)), searches.last_step[active]
    step_length = xp.sqrt(xp.einsum("ik,ik->i", step, step))[:, None]
    heads_there = (
        xp.einsum("ijk,ik->ij", offsets, step) > _FOLLOWING_COSINE * distance * step_length
    )
    are_steady = xp.maximum(gain, other_gain) < _GAIN_WHEN_STEADY
    follows = heads_there & are_steady & (distance < _FOLLOWING_DISTANCE) & (deficit > gain / 2)

    has_met = distance < _MEETING_DISTANCE
    return (is_behind & (_cannot_catch_up(deficit, gain, other_gain) | follows | has_met)).any(1)


def repeated(starts: Array) -> Array:
    """Which of ``starts[row, start]`` equal an earlier one of their row."""
    xp, repeats = namespace(starts), [np.zeros(len(starts), bool)] * starts.shape[1]
    for earlier, later in itertools.combinations(range(starts.shape[1]), 2):
        same = (column[:, earlier] == column[:, later] for column in xp.moveaxis(starts, 2, 0))
        repeats[later] = repeats[later] | reduce(xp.logical_and, same)
    return xp.stack(repeats, 1)


def run_newton(
    problems: Problems,
    starts: Array,
    owners: Array,
    rounds: tuple[int, ...] | None = None,
    group_size: int = 1,
    enough: float = 0.0,
) -> Search:
    """Minimise the objective of row ``owners[i]`` from ``starts[i]``.

    Each ``group_size`` consecutive searches are a multistart for one row, and are pruned. A search
    whose gain is below ``enough`` after a round counts as having levelled off.
    """
    objective, shared, rows, width = problems
    table, size = newton.begin(starts), starts.shape[1]
    if group_size > 1:
        table = newton.ended(table, repeated(starts.reshape(-1, group_size, size)).ravel())

    def advanced(steps: Array, table: Array, active: Array) -> Array:
        inputs = Take(table, active), Take(rows, take(owners, active))
        return map_rows(newton_kernel, (objective,), (steps, shared), *inputs, width=width)

    def one_round(steps: Array, table: Array) -> Array:
        tile = tile_rows(width)
        table = recompute_rows(newton.running(table), table, partial(advanced, steps, table), tile)
        if enough:
            is_close = newton.running(table) & (newton.view(table, size).gain < enough)
            table = newton.ended(table, is_close, Outcome.LEVELLED_OFF)
        if group_size == 1:
            return table
        to_prune = partial(_to_prune, newton.view(table, size), group_size)
        is_pruned = recompute_rows(
            newton.running(table), np.zeros(len(table), bool), to_prune, 8 * tile
        )
        return newton.ended(table, is_pruned)

    rounds = rounds or (_MULTISTART_ROUNDS if group_size > 1 else _ROUNDS)
    return newton.view(in_rounds(rounds, one_round, table, newton.running), size)


def run_lbfgs(problems: Problems, starts: Array, owners: Array, group_size: int = 1) -> Search:
    """Minimise by jaxopt's L-BFGS; Newton's method then refines the result and classifies it."""
    objective, shared, rows, width = problems
    unit = run_newton(problems, starts, owners, rounds=(1,)).unit
    ends = map_rows(
        _lbfgs_kernel, (objective,), shared, starts, unit, Take(rows, owners), width=width
    )
    return run_newton(problems, ends, owners, group_size=group_size)


SOLVERS: dict[str, Callable[..., Search]] = {
    "newton": run_newton,
    "lbfgs": run_lbfgs,
}


def from_each(
    problems: Problems,
    starts: Array,
    solver: str = "newton",
    rows: Array | None = None,
    **options: Any,
) -> tuple[Search, Array]:
    """A search from each of ``starts[row, start]``, in that order, and where each began."""
    origins = starts.reshape(-1, starts.shape[2])
    owners = (np.arange(len(starts)) if rows is None else rows).repeat(starts.shape[1])
    return SOLVERS[solver](
        problems, origins, owners, group_size=starts.shape[1], **options
    ), origins


def has_converged(searches: Search) -> Array:
    """Whether each search has converged, to a minimum or to a finite limit at infinity."""
    return (searches.outcome == Outcome.MINIMUM) | (searches.outcome == Outcome.LEVELLED_OFF)


def diverging(searches: Search, origins: Array) -> Array:
    """Whether each search is far from its start, with an objective that is still falling."""
    xp, best = namespace(origins), searches.best
    travel = (best.u - origins) / searches.unit
    on_spike = abs(best.gradient).max(1, keepdims=True) > _SPIKE_GRADIENT
    is_falling = on_spike | (best.gradient * xp.sign(travel) < -_DIVERGENT_GRADIENT)
    return ~has_converged(searches) & ((abs(travel) > FAR) & is_falling).any(1)


def best_of(searches: Search, origins: Array, count: int) -> tuple[Search, Array]:
    """The best search, and its start, in each of ``count`` equal groups of consecutive ones.

    A search that has not converged wins only if it is clearly lower, and a diverging one only if no
    other has converged: a local optimum is the accepted estimate when a threshold makes the
    likelihood unbounded.
    """
    if len(origins) == count:
        return searches, origins
    xp, is_converged = namespace(origins), has_converged(searches).reshape(count, -1)
    score = searches.best.value.reshape(count, -1) + xp.where(
        is_converged, 0.0, _UNCONVERGED_PENALTY
    )
    score -= xp.where(searches.outcome.reshape(count, -1) == Outcome.MINIMUM, _INTERIOR_BONUS, 0.0)
    is_diverging = diverging(searches, origins).reshape(count, -1)
    score = xp.where(is_diverging & is_converged.any(1, keepdims=True), np.inf, score)
    # Among equal optima take the first, so that rounding does not decide.
    first = xp.argmax(score <= score.min(1, keepdims=True) + _TIE, 1)
    winners = first + score.shape[1] * np.arange(count)
    return take(searches, winners), origins[winners]


def interleave(count: int, *trees: Any) -> Any:
    """Join pytrees that each hold ``count`` groups of consecutive rows, group by group."""

    def join(*leaves: Array) -> Array:
        shape = leaves[0].shape[1:]
        return (
            namespace(leaves)
            .concatenate([leaf.reshape(count, -1, *shape) for leaf in leaves], 1)
            .reshape(-1, *shape)
        )

    return jax.tree.map(join, *trees)

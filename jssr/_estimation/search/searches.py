"""Many minimisations at once, in short rounds, so that a slow one holds up no other."""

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
from jssr._runtime.control import in_rounds, redo

#: Evaluations in each round. A search that outlasts them all is left unsettled.
ROUNDS = (5, 3, 3, 3, 4, 6, 8, 8, 10, 25, 25, 50)
#: The same number in all for rival searches, which are compared after each round.
RACE = (4, 2, 2, 3, 3, 4, 6, 8, 8, 10, 25, 25, 50)
#: Gains below which a search is near its end, is on a valley's floor, and has a steady direction.
_NEAR_THE_END, _ON_THE_FLOOR, _CALM = 0.01, 0.3, 1.0
#: Those suit a log-likelihood. A sum of squares is smaller, and is its own scale, down to this.
_LEAST_SCALE = 0.02
#: What a search on a valley's floor may still gain beyond its forecast.
_MARGIN = 0.2
#: A search follows a rival within this distance if it heads there at this cosine.
_IN_SIGHT, _HEADING = 5.0, 0.9
_MET = 0.3
#: A search that has moved a coordinate by this many units is on its way to a limit.
FAR = 12
#: So steep a slope out there is the side of a spike, on which the other slopes are rounding error.
_SPIKE = 1e8


class Problems(NamedTuple):
    """One objective for each row of ``rows``."""

    objective: Objective
    shared: Any
    rows: Any
    width: int


@takes_tiles
def newton_kernel(objective: Objective, shared: Any, table: DeviceArray, rows: Any) -> DeviceArray:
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
    """The same for its gradient, which an estimate makes zero."""
    objective, shared, rows, width = problems
    return map_rows(_gradient_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _beaten(lead: Array, gain: Array, rivals_gain: Array) -> Array:
    """Whether a rival that is near its end has more of a lead than a search can make up."""
    out_of_reach = (gain < _ON_THE_FLOOR) & (lead > 3 * gain + _MARGIN)
    no_better = (gain < _NEAR_THE_END) & (lead > 5 * gain - 1e-4)
    beaten: Array = (rivals_gain < _NEAR_THE_END) & (out_of_reach | no_better)
    return beaten


@np.errstate(all="ignore")
def _losing(searches: Search, rivals: int, active: Array) -> Array:
    """Which of the ``active`` searches cannot win, or follow a better rival.

    A rival with much still to gain may be running away, and stops only a search that it has met.
    """
    xp, best = namespace(active), searches.best
    others = active[:, None] // rivals * rivals + np.arange(rivals)[None]
    value = best.value[active, None]
    scale = xp.clip(xp.abs(value), _LEAST_SCALE, 1.0)
    gain, rivals_gain = searches.gain[active, None] / scale, searches.gain[others] / scale
    lead = (value - best.value[others]) / scale
    ahead = (lead > 0) | ((lead == 0) & (others < active[:, None]))
    ahead &= searches.outcome[others] <= Outcome.LEVELLED_OFF

    offsets = (best.u[others] - best.u[active, None]) / searches.unit[active, None]
    distance, stride = xp.sqrt(xp.einsum("ijk,ijk->ij", offsets, offsets)), searches.stride[active]
    length = xp.sqrt(xp.einsum("ik,ik->i", stride, stride))[:, None]
    heading = xp.einsum("ijk,ik->ij", offsets, stride) > _HEADING * distance * length
    calm = xp.maximum(gain, rivals_gain) < _CALM
    follows = heading & calm & (distance < _IN_SIGHT) & (lead > gain / 2)

    losing = ahead & (_beaten(lead, gain, rivals_gain) | follows | (distance < _MET))
    return losing.any(1)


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
    rivals: int = 1,
    enough: float = 0.0,
) -> Search:
    """Minimise the objective of row ``owners[i]`` from ``starts[i]``.

    Each run of ``rivals`` searches competes for one row, and those that cannot win are dropped.
    A search with less than ``enough`` to gain after a round counts as having levelled off.
    """
    objective, shared, rows, width = problems
    table, size = newton.begin(starts), starts.shape[1]
    if rivals > 1:
        table = newton.ended(table, repeated(starts.reshape(-1, rivals, size)).ravel())

    def advanced(steps: Array, table: Array, active: Array) -> Array:
        inputs = Take(table, active), Take(rows, take(owners, active))
        return map_rows(newton_kernel, (objective,), (steps, shared), *inputs, width=width)

    def one_round(steps: Array, table: Array) -> Array:
        tile = tile_rows(width)
        table = redo(newton.running(table), table, partial(advanced, steps, table), tile)
        if enough:
            near = newton.running(table) & (newton.view(table, size).gain < enough)
            table = newton.ended(table, near, Outcome.LEVELLED_OFF)
        if rivals == 1:
            return table
        losing, none = (
            partial(_losing, newton.view(table, size), rivals),
            np.zeros(len(table), bool),
        )
        return newton.ended(table, redo(newton.running(table), none, losing, 8 * tile))

    rounds = rounds or (RACE if rivals > 1 else ROUNDS)
    return newton.view(in_rounds(rounds, one_round, table, newton.running), size)


def run_lbfgs(problems: Problems, starts: Array, owners: Array, rivals: int = 1) -> Search:
    """Minimise by jaxopt's L-BFGS; Newton's method then polishes the result and judges it."""
    objective, shared, rows, width = problems
    unit = run_newton(problems, starts, owners, rounds=(1,)).unit
    ends = map_rows(
        _lbfgs_kernel, (objective,), shared, starts, unit, Take(rows, owners), width=width
    )
    return run_newton(problems, ends, owners, rivals=rivals)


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
    return SOLVERS[solver](problems, origins, owners, rivals=starts.shape[1], **options), origins


def settled(searches: Search) -> Array:
    return (searches.outcome == Outcome.MINIMUM) | (searches.outcome == Outcome.LEVELLED_OFF)


def running_away(searches: Search, origins: Array) -> Array:
    """Searches far from ``origins`` whose objective is still falling steeply."""
    xp, best = namespace(origins), searches.best
    travel = (best.u - origins) / searches.unit
    spike = abs(best.gradient).max(1, keepdims=True) > _SPIKE
    falling = (abs(travel) > FAR) & (spike | (best.gradient * xp.sign(travel) < -0.01))
    return ~settled(searches) & falling.any(1)


def best_of(searches: Search, origins: Array, count: int) -> tuple[Search, Array]:
    """The best search, and its origin, among each of ``count`` equal groups of consecutive ones.

    An unsettled search wins only if it is clearly lower, and one that is running away only if no
    other has settled: a local optimum is the accepted estimate when a threshold makes the
    likelihood unbounded.
    """
    if len(origins) == count:
        return searches, origins
    xp, done = namespace(origins), settled(searches).reshape(count, -1)
    score = searches.best.value.reshape(count, -1) + xp.where(done, 0.0, 1e-3)
    score -= xp.where(searches.outcome.reshape(count, -1) == Outcome.MINIMUM, 1e-6, 0.0)
    away = running_away(searches, origins).reshape(count, -1) & done.any(1, keepdims=True)
    score = xp.where(away, np.inf, score)
    # Among equal optima take the first, so that rounding does not decide.
    first = xp.argmax(score <= score.min(1, keepdims=True) + 1e-9, 1)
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

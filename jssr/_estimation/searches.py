"""Many minimisations at once, in short rounds, so that a slow one holds up no other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.objective import Objective
from jssr._numerics import lbfgs, newton
from jssr._numerics.arrays import Array, take
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.compiling import takes_chunks
from jssr._numerics.newton import Outcome, Search

#: Evaluations in each round. A search that outlasts them all is left unsettled.
ROUNDS = (5, 3, 3, 3, 4, 6, 8, 8, 10, 25, 25, 50)
_NEAR_THE_END = 0.01
#: A search that has moved a coordinate by this many units is on its way to a limit.
FAR = 12


class Problems(NamedTuple):
    """One objective for each row of ``rows``."""

    objective: Objective
    shared: Any
    rows: Any
    width: int


@takes_chunks
def newton_kernel(objective: Objective, shared: Any, table: Array, rows: Any) -> Array:
    steps, shared = shared
    sizes = jax.vmap(lambda row: objective.build(shared, row)[1])(rows)
    unscaled = objective.layout.unscaled
    return newton.advance(
        lambda row: objective.build(shared, row)[0], rows, table, steps, unscaled, sizes
    )


def _lbfgs_kernel(objective: Objective, shared: Any, start: Array, unit: Array, row: Any) -> Array:
    function, size = objective.build(shared, row)
    return lbfgs.descend(lambda u: function(u)(u) / size, start, unit)


def _value_kernel(objective: Objective, shared: Any, u: Array, row: Any) -> Array:
    return jnp.asarray(objective.build(shared, row)[0](list(u))(list(u)))


def values_at(problems: Problems, u: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """The objective of row ``owners[i]`` at ``u[i]``."""
    objective, shared, rows, width = problems
    return map_rows(_value_kernel, (objective,), shared, u, Take(rows, owners), width=width)


def _drop_losers(searches: Search, rivals: int) -> None:
    """Stop searches near their end that five times their gain would not put ahead."""
    value, gain, outcome = (
        a.reshape(-1, rivals) for a in (searches.best.value, searches.gain, searches.outcome)
    )
    leader = np.argmin(np.where(outcome == Outcome.STUCK, np.inf, value), 1)[:, None]
    finishing = np.take_along_axis(gain, leader, 1) < _NEAR_THE_END  # and so not running away
    behind = value > np.take_along_axis(value, leader, 1) + 5 * gain - 1e-4
    losing = finishing & behind & (gain < _NEAR_THE_END) & (np.arange(rivals) != leader)
    outcome[losing & (outcome == Outcome.RUNNING)] = Outcome.DROPPED


def run_newton(
    problems: Problems,
    starts: np.ndarray,
    owners: np.ndarray,
    rounds: tuple[int, ...] = ROUNDS,
    rivals: int = 1,
) -> Search:
    """Minimise the objective of row ``owners[i]`` from ``starts[i]``.

    Each run of ``rivals`` searches competes for one row, and those that cannot win are dropped.
    """
    objective, shared, rows, width = problems
    table, active = newton.begin(starts), np.arange(len(starts))
    searches = newton.view(table, starts.shape[1])
    for steps in rounds:
        inputs = Take(table, active), Take(rows, owners[active])
        table[active] = map_rows(
            newton_kernel, (objective,), (np.int32(steps), shared), *inputs, width=width
        )
        if rivals > 1:
            _drop_losers(searches, rivals)
        active = active[searches.outcome[active] == Outcome.RUNNING]
        if not len(active):
            break
    return searches


def run_lbfgs(
    problems: Problems, starts: np.ndarray, owners: np.ndarray, rivals: int = 1
) -> Search:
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
    problems: Problems, starts: np.ndarray, solver: str = "newton", rows: np.ndarray | None = None
) -> tuple[Search, np.ndarray]:
    """A search from each of ``starts[row, start]``, in that order, and where each began."""
    origins = starts.reshape(-1, starts.shape[2])
    owners = np.repeat(np.arange(len(starts)) if rows is None else rows, starts.shape[1])
    return SOLVERS[solver](problems, origins, owners, rivals=starts.shape[1]), origins


def settled(searches: Search) -> np.ndarray:
    return (searches.outcome == Outcome.MINIMUM) | (searches.outcome == Outcome.LEVELLED_OFF)


def running_away(searches: Search, origins: np.ndarray) -> np.ndarray:
    """Searches far from ``origins`` whose objective is still falling steeply."""
    best = searches.best
    travel = (best.u - origins) / searches.unit
    falling = (np.abs(travel) > FAR) & (best.gradient * np.sign(travel) < -0.01)
    return ~settled(searches) & falling.any(1)


def best_of(searches: Search, origins: np.ndarray, count: int) -> tuple[Search, np.ndarray]:
    """The best search, and its origin, among each of ``count`` equal groups of consecutive ones.

    An unsettled search wins only if it is clearly lower, and one that is running away only if no
    other has settled: a local optimum is the accepted estimate when a threshold makes the
    likelihood unbounded.
    """
    if len(origins) == count:
        return searches, origins
    done = settled(searches).reshape(count, -1)
    score = searches.best.value.reshape(count, -1) + np.where(done, 0.0, 1e-3)
    score -= np.where(searches.outcome.reshape(count, -1) == Outcome.MINIMUM, 1e-6, 0.0)
    score[running_away(searches, origins).reshape(count, -1) & done.any(1, keepdims=True)] = np.inf
    # Among equal optima take the first, so that rounding does not decide.
    first = np.argmax(score <= score.min(1, keepdims=True) + 1e-9, 1)
    winners = first + score.shape[1] * np.arange(count)
    return take(searches, winners), origins[winners]


def interleave(count: int, *trees: Any) -> Any:
    """Join pytrees that each hold ``count`` groups of consecutive rows, group by group."""

    def join(*leaves: np.ndarray) -> np.ndarray:
        shape = leaves[0].shape[1:]
        return np.concatenate([leaf.reshape(count, -1, *shape) for leaf in leaves], 1).reshape(
            -1, *shape
        )

    return jax.tree.map(join, *trees)

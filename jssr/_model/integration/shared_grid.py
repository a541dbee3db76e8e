"""R for many pairs of distributions, from each one's tails on a grid that they all share.

The rules of ``integral.py`` are compiled for each pair of families. Here only each family's tails
are compiled, and ``R = integral of P(the system holds under y) dG(y)`` is a Riemann-Stieltjes sum
in NumPy, improved by Romberg's (1955) extrapolation, which also estimates its error.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.fixed import Fixed
from jssr._families.formulas.tables import tabulated_rows
from jssr._model.integration.integral import floored
from jssr._model.integration.structures import BlockDiagram, Structure
from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import DeviceArray
from jssr._runtime.batching import Take, map_rows

#: Values in a row of the kernels. Every grid is cut into such rows, so one compilation serves all.
_WIDTH = 256
#: Cells between the knots: a multiple of the largest of ``_STRIDES``, whose knots fit in a row.
_CELLS = 248
#: Romberg's sums take every point of the grid, every second, and so on. Four sums give two
#: extrapolations of sixth order, whose difference estimates the error.
_STRIDES = (1, 2, 4, 8)
#: The knots reach this factor above and below the size of the data.
_RANGE = 1e30
#: Each round resolves a distribution about a hundred times narrower than the last did.
_PLACING_ROUNDS = 5
#: A tail beyond this logit underflows.
_LAST_LOGIT = 700.0


class Table(NamedTuple):
    """Two complementary probabilities, as ``[distribution, point of the grid]``."""

    below: np.ndarray  # F, or the chance that a stage fails
    above: np.ndarray  # S, or the chance that it holds
    error: np.ndarray | None  # absolute, of a tail that a user's formula computes by subtraction


def _tails_kernel(_: None, dist: Distribution, x: DeviceArray) -> tuple[Tails, Any]:
    return derived.tails(dist, x), derived.tail_error(dist, x)


def _state_kernel(diagram: BlockDiagram, tails: Tails) -> Tails:
    return diagram.state(floored(Tails(*(jnp.asarray(log)[None] for log in tails))))


def as_batch(dist: Distribution, count: int) -> Distribution:
    """The distribution with an array of ``count`` values for every parameter."""
    return jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf, float), count), dist)


@np.errstate(all="ignore")
def tabulate(
    dist: Distribution, count: int, grid: np.ndarray, diagram: BlockDiagram | None = None
) -> Table:
    """The tails of ``count`` distributions at minus infinity, on the grid, and at infinity.

    With a ``diagram`` they are its components', and the table is of the state of one stage.
    """
    size = len(grid) + 2
    x = np.concatenate([[-np.inf], grid, np.full(1 + -size % _WIDTH, np.inf)]).reshape(-1, _WIDTH)
    owners, pieces = np.divmod(np.arange(count * len(x)), len(x))
    rows = Take(tabulated_rows(as_batch(dist, count), count), owners), Take(x, pieces)
    logs, log_error = map_rows(_tails_kernel, (), None, *rows, width=_WIDTH)
    # Far out a formula may overflow to NaN, where the tails are as they were further in.
    below, above = (log.reshape(count, -1) for log in logs)
    below = np.where(np.isnan(below), np.fmax.accumulate(below, 1), below)
    above = np.where(np.isnan(above), np.fmax.accumulate(above[:, ::-1], 1)[:, ::-1], above)
    logs, leverage = Tails(below.reshape(-1, _WIDTH), above.reshape(-1, _WIDTH)), 1.0
    if diagram is not None and type(diagram.structure) is not Structure:
        logs = map_rows(_state_kernel, (), diagram, logs, width=_WIDTH)
        leverage = float(diagram.structure.leverage)

    def probabilities(log: np.ndarray) -> np.ndarray:
        return np.exp(log.reshape(count, -1)[:, :size])

    error = None if log_error is None else leverage * probabilities(log_error)
    return Table(probabilities(logs.below), probabilities(logs.above), error)


def place_knots(
    dists: Sequence[Distribution], size: float, map_over: Callable[..., Any]
) -> np.ndarray:
    """Knots between which no distribution's logit changes much. ``size`` is that of the data.

    ``map_over`` acts as ``map``, and may compile the families side by side.
    """
    for fixed in (dist for dist in dists if isinstance(dist, Fixed)):  # only its one value matters
        value = float(fixed.value)
        return np.linspace(value, value + max(1e-15 * abs(value), 1e-300), _CELLS + 1)

    def points(t: np.ndarray) -> np.ndarray:
        return np.asarray(size / _RANGE * np.sinh(t))

    @np.errstate(divide="ignore")
    def compressed_logits(t: np.ndarray, dist: Distribution) -> np.ndarray:
        """The logit, compressed so that the far tails get fewer knots than the body."""
        table = tabulate(dist, 1, points(t))
        logit = np.log(table.below[0, 1:-1]) - np.log(table.above[0, 1:-1])
        return np.asarray(np.arcsinh(np.clip(np.nan_to_num(logit), -_LAST_LOGIT, _LAST_LOGIT) / 4))

    t = np.linspace(-1, 1, _CELLS + 1) * np.arcsinh(_RANGE**2)
    tried, logits = np.empty(0), np.empty((len(dists), 0))
    for _ in range(_PLACING_ROUNDS):
        tried, first = np.unique(np.append(tried, t), return_index=True)
        logits = np.hstack([logits, list(map_over(partial(compressed_logits, t), dists))])[:, first]
        length = np.append(0.0, np.cumsum(np.abs(np.diff(logits)).max(0)))
        t = np.interp(np.linspace(1e-9, 1 - 1e-9, _CELLS + 1) * length[-1], length, tried)
    return points(t)


def subdivided(knots: np.ndarray, parts: int) -> np.ndarray:
    """The grid that cuts each cell into equal parts."""
    return np.interp(np.arange(_CELLS * parts + 1) / parts, np.arange(_CELLS + 1), knots)


def _masses(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The probability of each cell, as a difference of the smaller tail.

    Tails that are not monotone give a total above 1.
    """
    return np.abs(np.where(below[:, 1:] < 0.5, np.diff(below), np.diff(above)))


@np.errstate(all="ignore")
def logit_of(diagram: BlockDiagram, state: Table, load: Table) -> tuple[np.ndarray, np.ndarray]:
    """The logit of R for each row, and the relative error of the smaller of R and 1 - R.

    ``load`` is the side that is integrated over. Either table may have one row for all.
    """
    chances, sums = np.stack([state.below, state.above]), []
    for stride in _STRIDES:
        columns = np.r_[0, 1 : chances.shape[2] - 1 : stride, -1]
        masses = np.pad(_masses(load.below[:, columns], load.above[:, columns]), ((0, 0), (1, 1)))
        weights = (masses[:, 1:] + masses[:, :-1]) / 2
        sums.append(np.einsum("...j,...j->...", chances[..., columns], weights))
    simpson = [(4 * fine - coarse) / 3 for fine, coarse in itertools.pairwise(sums)]
    best, coarser = ((16 * simpson[n] - simpson[n + 1]) / 15 for n in (0, 1))
    # The error of extrapolation and of the total mass, and then that of the two unbounded cells.
    error = np.abs(best - coarser) + np.abs(best.sum(0) - 1) * best
    error += load.below[:, 1] * np.abs(chances[..., 1] - chances[..., 0])
    error += load.above[:, -2] * np.abs(chances[..., -1] - chances[..., -2])
    if state.error is not None:
        error += np.sum(state.error[:, 1:] * _masses(load.below, load.above), 1)
    if load.error is not None:
        error += np.sum(load.error[:, 1:] * _masses(state.below, state.above), 1)
    fails, holds = totals = np.where(best > 0, best, sums[0])
    logit = np.log(holds) - np.log(fails)
    if diagram.log_repeats is not None:  # a standby system fails if every stage does
        log_failure = -np.exp(diagram.log_repeats) * np.logaddexp(0.0, logit)
        logit = np.log(-np.expm1(log_failure)) - log_failure
    return logit, np.max(error / totals, 0)

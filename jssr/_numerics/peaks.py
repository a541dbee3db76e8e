"""The peaks of positive functions and their widths, found with no knowledge of their scale.

The highest local maxima on a coarse grid are refined by searches on ever finer grids. The distance
at which a peak has fallen by a given amount is then found by bisection in the log of that distance.

Each function is given by its log, which still rises toward a peak from far away, where the function
itself has underflowed. Arrays run over ``[function, peak]``, and nothing here has derivatives.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.roots import bisect
from jssr._runtime.arrays import Array, materialised

#: Maps a coordinate to the logs of a function there, which are never NaN. For several functions,
#: the first axis of each array runs over them.
LogFunction = Callable[[Array], Array]
#: Each round of the search tries these steps from its best point, in units of a radius. The radius
#: then shrinks to their spacing.
_STEPS = np.linspace(-1.0, 1.0, 17)
#: Enough rounds to reach the last bit, for a peak at a discontinuity.
_MAX_ROUNDS = 16
#: A peak is resolved when the logs at three of the steps are within this of the highest.
_RESOLUTION = 0.5
#: The logs of the least and the greatest distance from a peak that ``points_below_peak`` considers,
#: and the bisections that find a distance to about 1%.
_LOG_DISTANCES, _BISECTIONS = (-36.0, 7.5), 12


class Peaks(NamedTuple):
    t: Array
    height: Array  # the log of the function; -inf where there was no further peak


def highest_peaks(functions: LogFunction, grid: Array, heights: Array, count: int) -> Peaks:
    """The highest ``count`` local maxima of each row of ``heights`` on a grid, refined."""
    padded = jnp.pad(heights, ((0, 0), (1, 1)), constant_values=-jnp.inf)
    is_peak = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])

    def take_highest(remaining: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        index = jnp.argmax(remaining, 1)
        is_taken = np.arange(len(grid))[None] == index[:, None]
        return jnp.where(is_taken, -jnp.inf, remaining), (index, remaining.max(1) > -jnp.inf)

    remaining = jnp.where(is_peak, heights, -jnp.inf)
    index, exists = (a.T for a in jax.lax.scan(take_highest, remaining, length=count)[1])

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        best, _, radius, _, rounds = state
        logs = functions(best[..., None] + radius[..., None] * _STEPS[None, None])
        top = logs.max(-1)
        best += radius * (jnp.argmax(logs, -1) / (len(_STEPS) // 2) - 1)
        is_resolved = jnp.sum(logs > top[..., None] - _RESOLUTION, -1) >= 3
        return best, top, radius / (len(_STEPS) // 2), (is_resolved | ~exists).all(), rounds + 1

    low, middle, high = jnp.take(grid, index[None] + np.arange(-1, 2)[:, None, None], mode="clip")
    initial = middle, jnp.zeros_like(middle), jnp.maximum(high - middle, middle - low), False, 0
    t, height, *_ = jax.lax.while_loop(
        lambda state: ~state[3] & (state[4] < _MAX_ROUNDS), refine, materialised(initial)
    )
    return Peaks(t, jnp.where(exists, height, -jnp.inf))


def points_below_peak(functions: LogFunction, peaks: Peaks, fall: float) -> Array:
    """``[function, peak, side]``: on each side of a peak, where its log is ``fall`` lower."""

    def at(log_distance: Array) -> Array:
        return peaks.t[..., None] + np.array([[[-1.0, 1.0]]]) * jnp.exp(log_distance)

    def has_fallen(log_distance: Array) -> Array:
        return functions(at(log_distance)) < peaks.height[..., None] - fall

    nearest, furthest = (jnp.full((*peaks.t.shape, 2), end) for end in _LOG_DISTANCES)
    return at(bisect(has_fallen, nearest, furthest, _BISECTIONS))

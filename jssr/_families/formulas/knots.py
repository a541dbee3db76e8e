"""The knots from which the table of a density or a hazard begins: its range and its peaks.

A scan over all orders of magnitude finds where the function has its weight. Each term of a sum is
scanned apart, since a weak component's peak can be hidden in the tail of a strong one. Everything
here takes scalar parameters, and has no derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._numerics.interval import LOG_RANGE, Axis, Coordinate, is_infinite, scanning_grid
from jssr._numerics.peaks import LogFunction, Peaks, highest_peaks, points_below_peak
from jssr._numerics.roots import bisect
from jssr._runtime.arrays import Array, materialised

#: The log of a function of a distribution and a value.
LogFormula = Callable[[Any, Array], Array]
#: The table reaches to where the log of the function has fallen by this. Gauss-Laguerre's rule is
#: then accurate, since the log's slope changes little while it falls further.
_FALL = 45.0
#: Logs of a hazard per unit of the coordinate. At the second, S has underflowed unless the values
#: vary by less than a millionth.
_LOG_APPRECIABLE, _LOG_VAST = -3.0, 20.0
#: A step in the coordinate that is sure to cross a break point, and no more.
_BESIDE = 1e-9
#: A peak whose log is this far below the highest of its function's is ignored.
_NEGLIGIBLE = 100.0
#: Gauss-Laguerre's nodes reach up to this far beyond the table, and must not overflow there.
_ROOM = 80.0
#: The table stops this far from an end that is not zero, relative to the size of that end. Nearer
#: values have fewer than three digits of their distance from it.
_NEAREST = 1e-13


def raw_log_height(function: LogFormula, dist: Any, coordinate: Coordinate, t: Array) -> Array:
    """The log of the integrand in the coordinate; -inf where ``x`` rounds to an end."""
    x = coordinate.point(t)
    is_inside = (x > coordinate.axis.lower) & (x < coordinate.axis.upper)
    return jnp.where(is_inside, function(dist, x) + coordinate.log_jacobian(t), -jnp.inf)


def log_height(function: LogFormula, dist: Any, coordinate: Coordinate, t: Array) -> Array:
    """The same, with nothing where the function is NaN."""
    logs = raw_log_height(function, dist, coordinate, t)
    return jnp.where(jnp.isnan(logs), -jnp.inf, logs)


@dataclass(frozen=True, eq=False)
class KnotSearch:
    """How one family's density or hazard is searched."""

    log_function: LogFormula
    is_density: bool
    #: The logs of the function's terms, if it is a sum.
    components: Sequence[LogFormula]
    #: How many points are scanned, and how many peaks are sought in each function.
    scan_size: int
    peak_count: int

    def _heights(self, dist: Any, coordinate: Coordinate, t: Array) -> Array:
        """The log of the whole at ``t[0]``, and that of each component at a further row."""
        x, functions = coordinate.point(t), (self.log_function, *self.components)
        logs = jnp.stack([function(dist, row) for function, row in zip(functions, x, strict=True)])
        logs += coordinate.log_jacobian(t)
        is_usable = (x > coordinate.axis.lower) & (x < coordinate.axis.upper) & ~jnp.isnan(logs)
        return jnp.where(is_usable, logs, -jnp.inf)

    def knots(self, dist: Any, breaks: Array) -> tuple[Coordinate, Array, Array]:
        """The table's coordinate, the bulk, and points that mark out its range and each peak."""
        scan, grid = scanning_grid(Axis(*dist.support), self.scan_size)
        if len(breaks):  # a narrow piece may lie wholly between two points of the grid
            ordered = jnp.sort(jnp.nan_to_num(scan.clipped(breaks), nan=grid[0]))
            middles = (ordered[1:] + ordered[:-1]) / 2
            grid = jnp.sort(jnp.concatenate([grid, middles, ordered - _BESIDE, ordered + _BESIDE]))
        in_scan = partial(self._heights, dist, scan)
        rows = 1 + len(self.components)
        heights = materialised(in_scan(jnp.broadcast_to(grid, (rows, len(grid)))))
        # On the whole line the scan is in the log of the size, and sees a peak on each side of 0.
        count = self.peak_count * (1 + scan.axis.is_whole_line)
        peaks = highest_peaks(in_scan, grid, heights, count) if count else None
        if self.is_density and peaks:
            bulk = peaks.t[0, 0]
            reached = jnp.where(heights[0] > peaks.height[0, 0] - _FALL, grid, bulk)
            # A density may drop to 0 at a break point, which must then lie inside the table.
            margin = 2 * _BESIDE * bool(len(breaks))
            outline = jnp.stack([bulk, reached.min() - margin, reached.max() + margin])
        else:
            whole = partial(log_height, self.log_function, dist, scan)
            outline = _outline_of_hazard(whole, grid, heights[0])
        coordinate = scan
        if scan.axis.is_whole_line:
            centre = scan.point(outline[0])
            width = jnp.maximum(jnp.exp(-self.log_function(dist, centre)), _BESIDE * abs(centre))
            coordinate = Coordinate(scan.axis, *materialised((centre, width)))
            outline = coordinate.of(scan.point(outline))
            peaks = peaks and peaks._replace(t=coordinate.of(scan.point(peaks.t)))
        knots, limits = materialised(outline), _limits(coordinate)
        if peaks:
            knots = jnp.append(knots, self._around(dist, coordinate, knots[0], peaks))
        if not self.is_density:
            limits = jnp.clip(knots[1], *limits), jnp.clip(knots[2], *limits)
        return coordinate, knots[0], materialised(jnp.clip(knots, *limits))

    def _around(self, dist: Any, coordinate: Coordinate, bulk: Array, peaks: Peaks) -> Array:
        """Knots at the peaks of the whole and of its components, and down each of their sides."""
        whole = partial(log_height, self.log_function, dist, coordinate)
        floor = whole(bulk) - 2 * _NEGLIGIBLE if self.components else None

        def heights(t: Array) -> Array:
            """A component matters only where the whole does."""
            logs = self._heights(dist, coordinate, t)
            return logs if floor is None else jnp.where(whole(t) > floor, logs, -jnp.inf)

        matters = peaks.height > peaks.height[:, :1] - _NEGLIGIBLE
        peaks = materialised(peaks._replace(height=heights(peaks.t)))
        sides, tops = points_below_peak(heights, peaks, _FALL), peaks.t[..., None]
        knots = jnp.concatenate([tops, sides], -1)
        return jnp.where((matters & jnp.isfinite(peaks.height))[..., None], knots, bulk)


def _limits(coordinate: Coordinate) -> tuple[Array, Array]:
    """The coordinates between which a table may lie."""
    low, high = (
        inward * -LOG_RANGE
        if is_infinite(end)
        else coordinate.of(end + inward * _NEAREST * abs(end))
        for end, inward in zip(coordinate.axis, (1, -1), strict=True)
    )
    return jnp.maximum(low, _ROOM - LOG_RANGE), jnp.minimum(high, LOG_RANGE - _ROOM)


def _outline_of_hazard(height: LogFunction, grid: Array, heights: Array) -> Array:
    """Where a hazard first is appreciable; and just outside where it is negligible, and vast."""
    levels = np.array([_LOG_APPRECIABLE, -_FALL, _LOG_VAST])
    is_above = heights[None] > levels[:, None]
    index = jnp.where(is_above.any(1), jnp.argmax(is_above, 1), len(grid) - 1)
    before, past = (jnp.take(grid, index + step, mode="clip") for step in (-1, 0))
    return bisect(lambda t: height(t) > levels, before, past, 40) + np.array([0, -1, 1]) * _BESIDE

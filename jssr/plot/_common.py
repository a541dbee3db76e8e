"""Axes, colours, labels and legends."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: The number of points on a curve.
POINTS = 400
#: At most this many values of a sample are drawn as markers.
_MOST_MARKERS = 800
#: A legend with more rows than the first of these goes beside the axes if it fits, in columns of
#: the second length.
_MOST_ROWS, _COLUMN_LENGTH = 6, 18


def evaluated(method: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
    """A distribution's method, always on ``POINTS`` values at a time so that it compiles once."""
    rows = np.resize(x, (math.ceil(len(x) / POINTS), POINTS))
    return np.ravel([np.asarray(method(row)) for row in rows])[: len(x)]


def thinned(count: int) -> np.ndarray:
    """The indices to draw of ``count`` ordered points: all the outermost, fewer in the middle."""
    if count <= _MOST_MARKERS:
        return np.arange(count)
    inward = np.geomspace(1, count / 2, _MOST_MARKERS // 2).round().astype(int)
    return np.union1d(inward - 1, count - inward)


def axes(ax: Any) -> Any:
    """``ax``, or new axes if it is ``None``."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics or for a hidden label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def in_unit(name: str, unit: str | None) -> str:
    """An axis label such as ``value (MPa)``."""
    return literal(f"{name} ({unit})" if unit else name)


def per_unit(name: str, unit: str | None) -> str:
    """An axis label such as ``density (per MPa)``."""
    return in_unit(name, unit and f"per {unit}")


def dots(ax: Any, x: np.ndarray, y: np.ndarray, label: str, colour: str) -> None:
    """Markers for data."""
    ax.plot(x, y, "o", ms=3.5, color=colour, alpha=0.75, label=label)


def mark(ax: Any, x: float, label: str, colour: str, style: str = "--") -> None:
    """A vertical line."""
    ax.axvline(x, color=colour, ls=style, lw=1.3, label=literal(label))


def mark_fixed(ax: Any, side: str, value: float, colour: str, unit: str | None) -> None:
    mark(ax, value, f"{side}, fixed at {value:g} {unit or ''}".rstrip(), colour)


def legend(ax: Any) -> None:
    """Put the legend above the axes, or beside them if it is long, so that it covers nothing."""
    from matplotlib import rcParams
    from matplotlib.transforms import ScaledTranslation

    labels, size = ax.get_legend_handles_labels()[1], 0.833 * rcParams["font.size"]
    if not labels:
        return
    # Widths are in units of the font size. A label's is estimated from its length, plus its handle.
    axes_width = ax.bbox.width / ax.figure.dpi * 72 / size
    widths = np.array([0.54 * len(label) + 3.4 for label in labels])
    columns = max(
        count
        for count in range(1, len(labels) + 1)
        if count == 1 or sum(map(np.max, np.array_split(widths, count))) < 1.05 * axes_width
    )
    rows = math.ceil(len(labels) / columns)
    style = {"frameon": False, "fontsize": size, "borderaxespad": 0, "handlelength": 1.6}
    side_columns = math.ceil(len(labels) / _COLUMN_LENGTH)
    fits_beside = side_columns * widths.max() < 0.7 * axes_width
    if rows > _MOST_ROWS and (fits_beside or rows > _COLUMN_LENGTH):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=side_columns, **style)
        return
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1, **style)
    # Matplotlib puts a title above inset axes, but not above a legend. So add invisible ones.
    offset = ScaledTranslation(0, (1.5 * rows + 0.3) * size / 72, ax.figure.dpi_scale_trans)
    ax.inset_axes((0, 1, 1e-6, 1e-6), transform=ax.transAxes + offset).set_axis_off()


def finish(ax: Any, x: str, y: str) -> Any:
    """Label the axes, add the legend and return the axes."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax)
    return ax


def new_figure(width: float = 5.2, height: float = 3.8) -> Any:
    """A figure that needs no screen and is not known to pyplot."""
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")

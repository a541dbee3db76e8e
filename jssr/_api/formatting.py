"""Plain-text tables and numbers for summaries."""

import math
from collections.abc import Sequence

#: Below this, four decimals would show at most one significant digit.
_SMALL_PROBABILITY = 1e-3
#: A double holds no more reliable decimals than this for a value near 1.
_MOST_DECIMALS = 15


def number(value: float) -> str:
    """Six significant digits, or a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:.6g}"


def probability(value: float) -> str:
    """Four decimals, or as many more as show how far the value is from 0 or 1."""
    if not 0 < value < 1:
        return number(value)
    if value < _SMALL_PROBABILITY:
        return f"{value:.3e}"
    return f"{value:.{min(_MOST_DECIMALS, max(4, 2 - math.floor(math.log10(1 - value))))}f}"


def table(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Aligned columns: the first ``left`` to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(w) if n < left else cell.rjust(w)
            for n, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join(f"  {line.rstrip()}" for line in lines)

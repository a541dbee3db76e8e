"""Optimise separately each part of a model that shares no parameter with the rest.

The objective is a sum over the parts, so the whole model's Hessian is block diagonal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status, succeeded
from jssr._model.layout import ParameterSpace, Part
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.control import maybe, recompute_rows


def joined(parts: Sequence[Part], optima: Sequence[Optimum]) -> Optimum:
    """The whole model's optimum from those of its parts. Its status is the worst of theirs."""
    if len(parts) == 1:
        return optima[0]
    xp, zero = namespace(optima), 0 * optima[0].status.astype(float)
    # For each coordinate of the model, the index of its part and its position there.
    owners = {n: (k, i) for k, part in enumerate(parts) for i, n in enumerate(part.positions)}
    places = [owners[n] for n in range(len(owners))]

    def vector(name: str) -> Array:
        return xp.stack([getattr(optima[part], name)[:, i] for part, i in places], 1)

    def matrix(name: str) -> Array:
        entries = [
            getattr(optima[part], name)[:, i, j] if part == other else zero
            for part, i in places
            for other, j in places
        ]
        return xp.stack(entries, 1).reshape(-1, len(places), len(places))

    return Optimum(
        value=sum(optimum.value for optimum in optima),
        status=xp.stack([optimum.status for optimum in optima]).max(0),
        **{name: vector(name) for name in ("u", "fixed", "divergence", "unit")},
        **{name: matrix(name) for name in ("hessian", "inverse")},
    )


def in_parts(
    space: ParameterSpace, status: Array, optimise: Callable[[list[Part], Any], Sequence[Optimum]]
) -> Optimum:
    """The optimum of the whole model. Rows that fail, before or here, hold NaN.

    ``optimise`` takes the parts that have parameters, and an index of the rows to fit, which are
    those whose ``status`` is ``CONVERGED`` so far.
    """
    xp, count, size = namespace(status), len(status), space.layout.size
    parts = [part for part in space.parts() if part.positions]

    def of_rows(rows: Array) -> Optimum:
        is_every_row = xp is np and len(rows) == count
        return joined(parts, optimise(parts, slice(None) if is_every_row else rows))

    blank = Optimum(
        u=xp.zeros((count, size)),
        value=xp.zeros(count),
        hessian=xp.zeros((count, size, size)),
        inverse=xp.zeros((count, size, size)),
        fixed=xp.zeros((count, size), bool),
        divergence=xp.zeros((count, size)),
        unit=xp.ones((count, size)),
        status=status.astype(int),
    )
    optimum = recompute_rows(status == Status.CONVERGED, blank, of_rows, count)
    if not maybe((failed := ~succeeded(optimum.status)).any()):
        return optimum
    return optimum._replace(
        u=xp.where(failed[:, None], np.nan, optimum.u),
        value=xp.where(failed, np.nan, optimum.value),
        hessian=xp.where(failed[:, None, None], np.nan, optimum.hessian),
        inverse=xp.where(failed[:, None, None], np.nan, optimum.inverse),
        divergence=xp.where(failed[:, None], 0.0, optimum.divergence),
    )

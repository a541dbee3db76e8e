"""Optimise apart each part of a model that shares no parameter with the rest."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status, succeeded
from jssr._model.layout import ParameterSpace, Part
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.control import maybe, redo


def joined(parts: Sequence[Part], optima: Sequence[Optimum]) -> Optimum:
    if len(parts) == 1:
        return optima[0]
    xp, zero = namespace(optima), 0 * optima[0].status.astype(float)
    owners = {n: (part, i) for part, own in enumerate(parts) for i, n in enumerate(own.positions)}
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
        value=sum(own.value for own in optima),
        status=xp.stack([own.status for own in optima]).max(0),
        **{name: vector(name) for name in ("u", "fixed", "divergence", "unit")},
        **{name: matrix(name) for name in ("hessian", "inverse")},
    )


def in_parts(
    space: ParameterSpace, status: Array, optimise: Callable[[list[Part], Any], Sequence[Optimum]]
) -> Optimum:
    """The optimum of the whole model. Rows that fail, before or here, hold NaN.

    ``optimise`` takes the parts that have parameters, and an index of the rows still sound.
    """
    xp, count, size = namespace(status), len(status), space.layout.size
    parts = [part for part in space.parts() if part.positions]

    def of_rows(rows: Array) -> Optimum:
        whole = xp is np and len(rows) == count
        return joined(parts, optimise(parts, slice(None) if whole else rows))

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
    found = redo(status == Status.CONVERGED, blank, of_rows, count)
    if not maybe((failed := ~succeeded(found.status)).any()):
        return found
    return found._replace(
        u=xp.where(failed[:, None], np.nan, found.u),
        value=xp.where(failed, np.nan, found.value),
        hessian=xp.where(failed[:, None, None], np.nan, found.hessian),
        inverse=xp.where(failed[:, None, None], np.nan, found.inverse),
        divergence=xp.where(failed[:, None], 0.0, found.divergence),
    )

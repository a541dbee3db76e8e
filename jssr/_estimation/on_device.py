"""A whole fit as one program, so that its data and its searches never leave the device."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jssr._estimation.criteria.objective import Criterion
from jssr._estimation.fitting import FitPlan, optimum_of, samples_of
from jssr._estimation.screening import usable
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status
from jssr._model.layout import ParameterSpace
from jssr._model.skeleton import skeleton_of
from jssr._runtime.arrays import Array, take
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.compiling import takes_tiles
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms

#: So many invalid rows are fitted again on the host, one at a time, to raise any error that a
#: user's criterion causes. More would only be slower when the fault is in the data.
_MOST_REFITTED_ROWS = 16


class _Packed(NamedTuple):
    """An optimum in compact form for transfer, without the entries that the host can rebuild."""

    u: Array
    value: Array
    hessian: Array  # the entries on and above the diagonal that are within a part
    inverse: Array
    fixed: Array
    divergence: Array  # with 2 for NaN
    unit: Array  # of the coordinates that have no natural one
    status: Array
    limits: Array


def _entries(space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
    """The row and column indices of the matrix entries that ``_Packed`` keeps."""
    pairs = [(i, j) for p in space.parts() for i in p.positions for j in p.positions]
    if not space.layout.joint:  # a fit in two steps has no symmetric inverse
        pairs = [(i, j) for i, j in pairs if i <= j]
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


@takes_tiles
def fit_kernel(plan: FitPlan, shared: Any, terms: Sequence[Terms], user_start: Array) -> _Packed:
    """Fit a tile of rows, from screening to the optimum."""
    space, samples = plan.skeleton.space(), plan.rows(terms)
    with jax.numpy_rank_promotion("allow"):
        optimum = optimum_of(space, samples, plan.criterion, plan.solver, user_start)
        limits = space.limits([rows.terms for rows in usable(space, samples)])
    entries = np.s_[:, *_entries(space)]
    return _Packed(
        optimum.u,
        optimum.value,
        optimum.hessian[entries],
        optimum.inverse[entries],
        optimum.fixed,
        jax.numpy.nan_to_num(optimum.divergence, nan=2.0).astype(np.int8),
        optimum.unit[:, np.flatnonzero(space.layout.unscaled)],
        optimum.status.astype(np.int8),
        limits,
    )


def _unpacked(space: ParameterSpace, packed: _Packed) -> Optimum:
    (count, size), (i, j) = packed.u.shape, _entries(space)

    def matrix(entries: np.ndarray) -> np.ndarray:
        full = np.zeros((count, size, size)) + 0 * packed.value[:, None, None]  # NaN if it failed
        full[:, j, i] = entries
        full[:, i, j] = entries
        return full

    unit = np.ones((count, size))
    unit[:, np.flatnonzero(space.layout.unscaled)] = packed.unit
    divergence = np.where(packed.divergence == 2, np.nan, packed.divergence)
    hessian, inverse = matrix(packed.hessian), matrix(packed.inverse)
    status = packed.status.astype(int)
    return Optimum(packed.u, packed.value, hessian, inverse, packed.fixed, divergence, unit, status)


def fit_on_devices(
    space: ParameterSpace,
    samples: Sequence[Rows],
    criterion: Criterion,
    solver: str,
    user_start: Array,
) -> tuple[Optimum, Array]:
    """Each row's optimum, and the limits that its data put on the parameters."""
    plan = FitPlan(skeleton_of(space)[0], samples_of(samples, criterion), criterion, solver)
    all_rows, width = np.arange(len(samples[0])), sum(rows.width for rows in samples)
    inputs = Take([rows.stored for rows in samples], all_rows), Take(user_start, all_rows)
    packed = map_rows(fit_kernel, (plan,), None, *inputs, width=width, in_one_tile=True)
    optimum = _unpacked(space, packed)
    if not criterion._on_scale:  # compiled code cannot raise, so refit on the host for the error
        for row in np.flatnonzero(optimum.status == Status.INVALID)[:_MOST_REFITTED_ROWS]:
            slab = slice(row, row + 1)
            row_samples = [rows[slab] for rows in samples]
            optimum_of(space, row_samples, criterion, solver, take(user_start, slab))
    return optimum, packed.limits

"""Fit a model to every row of a batch. One fit, a bootstrap and a study all come through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._estimation.fitting import FitPlan, all_problems, optimum_of, samples_of
from jssr._estimation.on_device import fit_on_devices
from jssr._estimation.screening import usable
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._estimation.status import Status
from jssr._model.layout import ParameterSpace
from jssr._model.skeleton import skeleton_of
from jssr._runtime.arrays import Array, namespace, take
from jssr._runtime.batching import map_slabs
from jssr._runtime.schedules import schedule
from jssr._samples.rows import Rows

#: So many invalid rows are fitted again on the host, one at a time, to raise any error that a
#: user's criterion causes. More would only be slower when the fault is in the data.
_MOST_REFITTED_ROWS = 16


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model fitted to a batch. Rows that failed hold NaN."""

    space: ParameterSpace
    seen: list[Rows]  # as given
    criterion: Criterion
    optimum: Optimum

    def __getitem__(self, index: object) -> "Estimates":
        samples = [rows[index] for rows in self.seen]
        return Estimates(self.space, samples, self.criterion, take(self.optimum, index))

    @cached_property
    def data(self) -> list[Rows]:
        """The samples as the kernels take them."""
        return usable(self.space, self.seen)

    @cached_property
    def limits(self) -> Array:
        if not any(self.space.layout.edges):
            return None
        return self.space.limits([rows.terms for rows in self.data])

    def natural(self) -> np.ndarray:
        """The parameters, one a column."""
        xp = namespace(self.optimum.u)
        return xp.stack(self.space.transform(self.limits).natural(self.optimum.u.T, xp), 1)

    def slopes(self) -> np.ndarray:
        """The derivative of each parameter in its own coordinate."""
        return self.space.transform(self.limits).slopes(self.optimum.u)


def estimate(
    space: ParameterSpace,
    samples: Sequence[Rows],
    criterion: Criterion = LIKELIHOOD,
    solver: str = "newton",
    start: np.ndarray | None = None,
) -> Estimates:
    """Fit each row.

    ``start`` holds parameters, one a column and NaN where there is none, that are tried besides
    the default starts.
    """
    count = len(samples[0])
    user_start = None if start is None else np.broadcast_to(start, (count, space.layout.size))

    def fit_slab(slab: slice) -> Optimum:
        return optimum_of(
            space, [rows[slab] for rows in samples], criterion, solver, take(user_start, slab)
        )

    if not schedule().keeps_on_device:
        optimum = map_slabs(fit_slab, count, sum(rows.width for rows in samples))
        return Estimates(space, list(samples), criterion, optimum)
    plan = FitPlan(skeleton_of(space)[0], samples_of(samples, criterion), criterion, solver)
    optimum, limits = fit_on_devices(plan, samples, user_start)
    if not criterion._on_scale:  # compiled code cannot raise, so refit on the host for the error
        for row in np.flatnonzero(optimum.status == Status.INVALID)[:_MOST_REFITTED_ROWS]:
            fit_slab(slice(row, row + 1))
    fits = Estimates(space, list(samples), criterion, optimum)
    vars(fits)["limits"] = limits
    return fits


def log_likelihoods(fits: Estimates) -> Array:
    """The log-likelihood at the estimates, of all the data, that of fully known sides included."""
    slots = fits.space.layout.slots
    only_fitted = all(
        side_slots or rows.length == 0 for side_slots, rows in zip(slots, fits.seen, strict=True)
    )
    if fits.criterion == LIKELIHOOD and only_fitted and fits.optimum.value is not None:
        return -fits.optimum.value
    problems = all_problems(fits.space, fits.data, fits.limits, LIKELIHOOD)
    return -values_at(problems, fits.optimum.u, np.arange(len(fits.optimum.u)))

"""Fit a model to every row of a batch. One fit, a bootstrap and a study all come through here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._estimation.fitting import all_problems, optimum_of
from jssr._estimation.on_device import fit_on_devices
from jssr._estimation.screening import usable
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.search.searches import values_at
from jssr._model.layout import ParameterSpace
from jssr._runtime.arrays import Array, namespace, take
from jssr._runtime.batching import map_slabs
from jssr._runtime.schedules import schedule
from jssr._samples.rows import Rows


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model fitted to a batch. Rows that failed hold NaN."""

    space: ParameterSpace
    samples: list[Rows]  # each side's samples, before screening
    criterion: Criterion
    optimum: Optimum
    #: ``limits``, if the fit has computed them on a device and so saved the host the work.
    limits_from_device: Array = None

    def __getitem__(self, index: object) -> "Estimates":
        samples = [rows[index] for rows in self.samples]
        return Estimates(self.space, samples, self.criterion, take(self.optimum, index))

    @cached_property
    def data(self) -> list[Rows]:
        """The samples as the kernels take them."""
        return usable(self.space, self.samples)

    @cached_property
    def limits(self) -> Array:
        """The bounds that each row's data put on any thresholds; ``None`` if there are none."""
        if self.limits_from_device is not None or not any(self.space.layout.edges):
            return self.limits_from_device
        return self.space.limits([rows.terms for rows in self.data])

    def natural(self) -> np.ndarray:
        """The parameters, one a column."""
        xp = namespace(self.optimum.u)
        return xp.stack(self.space.transform(self.limits).natural(self.optimum.u.T, xp), 1)

    def jacobians(self) -> np.ndarray:
        """The derivative of each parameter in its own coordinate."""
        return self.space.transform(self.limits).jacobians(self.optimum.u)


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
    if schedule().keeps_on_device:
        optimum, limits = fit_on_devices(space, samples, criterion, solver, user_start)
        return Estimates(space, list(samples), criterion, optimum, limits)

    def fit_slab(slab: slice) -> Optimum:
        slab_samples = [rows[slab] for rows in samples]
        return optimum_of(space, slab_samples, criterion, solver, take(user_start, slab))

    optimum = map_slabs(fit_slab, count, sum(rows.width for rows in samples))
    return Estimates(space, list(samples), criterion, optimum)


def log_likelihoods(fits: Estimates) -> Array:
    """The log-likelihood at the estimates, of all the data, that of fully known sides included."""
    slots = fits.space.layout.slots
    only_fitted = all(
        side_slots or rows.length == 0 for side_slots, rows in zip(slots, fits.samples, strict=True)
    )
    if fits.criterion == LIKELIHOOD and only_fitted and fits.optimum.value is not None:
        return -fits.optimum.value
    problems = all_problems(fits.space, fits.data, fits.limits, LIKELIHOOD)
    return -values_at(problems, fits.optimum.u, np.arange(len(fits.optimum.u)))

"""The group of transformations that acts on each independent part of a model.

A *transformation* takes the fit to other parameters, and has one number for each free parameter.

- In a family of location and scale, the first is the log of the factor on the scale, if that is
  free. Each other one shifts a side's median, in units of its interquartile range.
- In an exponential type, whose one parameter multiplies ``log S`` or ``log F``, it is the log of
  the factor on that.

Those are statements about quartiles, so they hold in any parameterisation. The parameters that a
transformation leads to are found by solving for them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates
from jssr._estimation.status import succeeded
from jssr._estimation.time_on_test import GAMMA_SAMPLES, has_gamma_total
from jssr._families.base import Distribution
from jssr._inference.pivotal import tables
from jssr._inference.pivotal.tables import Standardised, Tables
from jssr._model.factors.base import Method
from jssr._model.layout import Layout, Part, Transform
from jssr._model.recognition import (
    QUARTILES,
    LocationScale,
    axis_of,
    exponential_type,
    has_one_parameter,
    location_scale,
    log_cumulative_hazard,
    quantiles,
)
from jssr._numerics.interval import Axis
from jssr._numerics.roots import solve_system
from jssr._numerics.special.elementary import tails_of_logit
from jssr._runtime.arrays import DeviceArray
from jssr._runtime.batching import Take, map_rows
from jssr._samples.rows import Rows

_INSTEAD = 'Use "auto" or "calibrated".'


def _quartiles(dist: Distribution) -> DeviceArray:
    return dist.inverse(*tails_of_logit(jnp.asarray(QUARTILES)))


def _hazard_kernel(
    layout: Layout, lower: bool, templates: Any, fit: Any, transformation: DeviceArray
) -> DeviceArray:
    """The coordinates at which ``-log S``, or ``-log F`` if ``lower``, has changed by a factor."""
    start, (quartiles,) = fit
    # At this quartile, the fit's S or F is 3/4.
    x, goal = quartiles[2 * lower][None], math.log(math.log(4 / 3)) + transformation
    transform = Transform(layout, templates)
    return solve_system(
        lambda u: log_cumulative_hazard(transform.dists(u)[0], x, lower) - goal, start
    )


def _affine_kernel(
    layout: Layout, has_scale: bool, templates: Any, fit: Any, transformation: DeviceArray
) -> DeviceArray:
    """The coordinates at which the quartiles are stretched and shifted on the support's axis."""
    (start, quartiles), transform = fit, Transform(layout, templates)
    axes = [Axis(*dist.support) for dist in transform.dists(list(start))]
    fitted = list(map(Axis.coordinate, axes, quartiles))
    log_factor, shifts = (
        (transformation[0], transformation[1:]) if has_scale else (0.0, transformation)
    )

    def residuals(u: Any) -> DeviceArray:
        current = list(map(Axis.coordinate, axes, map(_quartiles, transform.dists(u))))
        misses = [
            jnp.log((current[0][2] - current[0][0]) / (fitted[0][2] - fitted[0][0])) - log_factor
        ]
        misses = misses[:has_scale] + [
            ((new[1] - old[1]) / (old[2] - old[0]) - shift) * jnp.exp(-log_factor)
            for new, old, shift in zip(current, fitted, shifts, strict=False)
        ]
        return jnp.stack(misses)

    return solve_system(residuals, start)


@dataclass(frozen=True, eq=False)
class Group:
    """The transformations of one independent part of a batch of fits."""

    part: Part
    fits: Estimates
    confirmed: np.ndarray  # the rows in which the part has the form that the group needs

    @property
    def has_scale(self) -> bool:
        return False

    @property
    def data(self) -> list[Rows]:
        return [self.fits.data[side] for side in self.part.sides]

    @cached_property
    def failures(self) -> np.ndarray:
        return np.sum([rows.terms.density.sum(1) for rows in self.data], 0)

    @cached_property
    def _fit(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The coordinates, and each side's quartiles."""
        space, u = self.part.space, self.fits.optimum.u[:, self.part.positions]
        return u, [side[:, : len(QUARTILES)] for side in quantiles(space, u)]

    def _solved(
        self, kernel: Any, flag: bool, owners: np.ndarray, transformations: np.ndarray
    ) -> np.ndarray:
        space, fit = self.part.space, Take(self._fit, owners)
        return map_rows(
            kernel, (space.layout, flag), space.templates, fit, transformations, width=16
        )

    def coordinates(self, owners: np.ndarray, transformations: np.ndarray) -> np.ndarray:
        """The coordinates ``u`` to which ``transformations[i]`` takes the fit ``owners[i]``."""
        raise NotImplementedError

    def tables(self, rows: np.ndarray) -> Tables:
        """The distribution of the pivot: the transformation from the truth to the fit."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _ExponentialTypeGroup(Group):
    lower: bool  # whether the parameter multiplies log F, and not log S

    def coordinates(self, owners: np.ndarray, transformations: np.ndarray) -> np.ndarray:
        return self._solved(_hazard_kernel, self.lower, owners, transformations)

    def tables(self, rows: np.ndarray) -> Tables:
        return tables.of_gamma_totals(self.failures[rows])


@dataclass(frozen=True, eq=False)
class _LocationScaleGroup(Group):
    form: LocationScale

    @property
    def has_scale(self) -> bool:
        return self.form.has_scale

    def coordinates(self, owners: np.ndarray, transformations: np.ndarray) -> np.ndarray:
        return self._solved(_affine_kernel, self.has_scale, owners, transformations)

    def tables(self, rows: np.ndarray) -> Tables:
        (u, quartiles), space, sides = self._fit, self.part.space, []
        for side, data in enumerate(self.data):
            axis, terms = axis_of(space.templates[side]), data[rows].terms
            low, origin, high = axis.coordinate(quartiles[side][rows], np).T
            origin = origin if self.form.has_location else self.form.centre[rows]
            x = (axis.coordinate(terms.x, np) - origin[:, None]) / (high - low)[:, None]
            sides.append(
                Standardised(space, side, u[rows], origin, high - low, terms._replace(x=x))
            )
        return tables.given_the_residuals(sides, self.form)


def _is_equivariant(rows: Rows) -> bool:
    """Whether its sampling design would run the same way on shifted and stretched values."""
    designs = (block.design for block in rows.blocks or [rows])
    return rows.continuous and all(getattr(design, "correlation", 1) == 1 for design in designs)


def _group(part: Part, fits: Estimates) -> Group:
    """The part's group. It raises, with the reason, if the family or the sample allows none."""
    space, data = part.space, [fits.data[side] for side in part.sides]
    u, values = fits.optimum.u[:, part.positions], [rows.terms.x for rows in data]
    exponential_tail = None
    for lower in (False, True) if has_one_parameter(space) else ():
        confirmed = exponential_type([space], lower, u, values[0]).common
        if confirmed.any():
            if has_gamma_total(data[0], lower):
                return _ExponentialTypeGroup(part, fits, confirmed, lower)
            exponential_tail = lower
    form, labels = location_scale(space, u, values), " and ".join(space.labels)
    if form is None and exponential_tail is None:
        raise InputError(
            f"{labels}: no pivot is known for {' and '.join(map(repr, space.templates))}. The "
            '"pivot" interval needs a fixed support, and either one free parameter that multiplies '
            "log S or log F, or a family of location and scale in x or in log x, whose sides may "
            f"share their scale. {_INSTEAD}"
        )
    for label, rows in zip(space.labels, data, strict=True):
        if form is None or not _is_equivariant(rows):
            needs = "a complete, type II, progressive, record or perfectly ranked sample"
            if form is None and exponential_tail is not None:
                needs = GAMMA_SAMPLES[exponential_tail]
            raise InputError(
                f'{label}: the "pivot" interval for this family needs {needs}, with no set times, '
                f"which this {rows.kind.name} sample is not. {_INSTEAD}"
            )
    assert form is not None
    return _LocationScaleGroup(part, fits, form.confirmed, form)


def groups_of(fits: Estimates) -> list[Group]:
    """One for each part that has free parameters. It raises if any has no pivot in any row."""
    fits.space.require(Method.PIVOT)
    if not succeeded(fits.optimum.status).any():
        return []
    return [_group(part, fits) for part in fits.space.parts() if part.positions]

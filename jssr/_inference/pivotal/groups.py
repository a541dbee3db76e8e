"""Each independent part of a model as a group of moves, which take the fit to other parameters.

A *move* has one number for each free parameter. If the part has a free scale, the first is the log
of the factor on it. Each other one shifts a side's median, in units of its interquartile range. For
an exponential type the one number is the log of the factor on ``log S``, or on ``log F``.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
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
from jssr._numerics.derivatives import along
from jssr._numerics.interval import Axis
from jssr._numerics.linalg import invert_definite
from jssr._numerics.special.elementary import tails_of_logit
from jssr._runtime.arrays import Array, DeviceArray, select
from jssr._runtime.batching import Take, map_rows
from jssr._samples.rows import Rows

_INSTEAD = 'Use "auto" or "calibrated".'
#: Residuals at which a search stops, and beyond which it has failed; and its most steps.
_SOLVED, _UNSOLVED, _STEPS = 1e-11, 1e-6, 60


def _quartiles(dist: Distribution) -> DeviceArray:
    return dist.inverse(*tails_of_logit(jnp.asarray(QUARTILES)))


def _root(residuals: Callable[[Any], DeviceArray], start: DeviceArray) -> DeviceArray:
    """Newton's method with backtracking; NaN if it fails.

    A step that halves the first residual counts as progress, since a change of scale may upset the
    locations, which the next step then puts right.
    """

    def going(state: Any) -> Array:
        _, best, _, share, count = state
        return ~(jnp.abs(best).max() < _SOLVED) & (share > 1e-4) & (count < _STEPS)

    def advance(state: Any) -> Any:
        u, best, step, share, count = state
        trial = u - share * step
        values, columns = zip(
            *(along(residuals, list(trial), n) for n in range(len(u))), strict=True
        )
        found, slopes = values[0], jnp.stack(columns)
        inverse = invert_definite(jnp.sum(slopes[:, None] * slopes[None], 2)[None])[0]
        onward = jnp.sum(inverse * jnp.sum(slopes * found[None], 1)[None], 1)
        halved = (jnp.abs(best[0]) > 1e-3) & (jnp.abs(found[0]) < jnp.abs(best[0]) / 2)
        better = jnp.isfinite(onward).all() & (halved | (jnp.sum(found**2) < jnp.sum(best**2)))
        kept = select(better, (trial, found, onward, 1.0), (u, best, step, share / 3))
        return *kept, count + 1

    first = start, jnp.full_like(start, jnp.inf), jnp.zeros_like(start), jnp.ones(()), 0
    u, best, *_ = jax.lax.while_loop(going, advance, first)
    return jnp.where(jnp.abs(best).max() < _UNSOLVED, u, jnp.nan)


def _hazard_kernel(
    layout: Layout, lower: bool, templates: Any, fit: Any, move: DeviceArray
) -> DeviceArray:
    start, (quartiles,) = fit
    x, goal = quartiles[2 * lower][None], math.log(math.log(4 / 3)) + move
    transform = Transform(layout, templates)
    return _root(lambda u: log_cumulative_hazard(transform.dists(u)[0], x, lower) - goal, start)


def _affine_kernel(
    layout: Layout, has_scale: bool, templates: Any, fit: Any, move: DeviceArray
) -> DeviceArray:
    (start, quartiles), transform = fit, Transform(layout, templates)
    axes = [Axis(*dist.support) for dist in transform.dists(list(start))]
    fitted = list(map(Axis.coordinate, axes, quartiles))
    stretch, shifts = (move[0], move[1:]) if has_scale else (0.0, move)

    def residuals(u: Any) -> DeviceArray:
        now = list(map(Axis.coordinate, axes, map(_quartiles, transform.dists(u))))
        found = [jnp.log((now[0][2] - now[0][0]) / (fitted[0][2] - fitted[0][0])) - stretch]
        found = found[:has_scale] + [
            ((new[1] - old[1]) / (old[2] - old[0]) - shift) * jnp.exp(-stretch)
            for new, old, shift in zip(now, fitted, shifts, strict=False)
        ]
        return jnp.stack(found)

    return _root(residuals, start)


@dataclass(frozen=True, eq=False)
class Group:
    """One part of a batch of fits."""

    part: Part
    fits: Estimates
    confirmed: np.ndarray  # the rows in which the part has this form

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

    def _solved(self, kernel: Any, flag: bool, owners: np.ndarray, moves: np.ndarray) -> np.ndarray:
        space, fit = self.part.space, Take(self._fit, owners)
        return map_rows(kernel, (space.layout, flag), space.templates, fit, moves, width=16)

    def coordinates(self, owners: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """The unconstrained coordinates to which ``moves[i]`` takes the fit ``owners[i]``."""
        raise NotImplementedError

    def tables(self, rows: np.ndarray) -> Tables:
        """The distribution of the move from the truth to the fit."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _Hazards(Group):
    lower: bool

    def coordinates(self, owners: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return self._solved(_hazard_kernel, self.lower, owners, moves)

    def tables(self, rows: np.ndarray) -> Tables:
        return tables.of_gamma_totals(self.failures[rows])


@dataclass(frozen=True, eq=False)
class _Affine(Group):
    form: LocationScale

    @property
    def has_scale(self) -> bool:
        return self.form.has_scale

    def coordinates(self, owners: np.ndarray, moves: np.ndarray) -> np.ndarray:
        return self._solved(_affine_kernel, self.has_scale, owners, moves)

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
    """Whether its experiment would run the same way on shifted and stretched values."""
    designs = (block.design for block in rows.blocks or [rows])
    return rows.continuous and all(getattr(design, "correlation", 1) == 1 for design in designs)


def _group(part: Part, fits: Estimates) -> Group:
    space, data = part.space, [fits.data[side] for side in part.sides]
    u, values = fits.optimum.u[:, part.positions], [rows.terms.x for rows in data]
    exponential_tail = None
    for lower in (False, True) if has_one_parameter(space) else ():
        confirmed = exponential_type([space], lower, u, values[0]).common
        if confirmed.any():
            if has_gamma_total(data[0], lower):
                return _Hazards(part, fits, confirmed, lower)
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
                f"which this {rows.kind.__name__} sample is not. {_INSTEAD}"
            )
    assert form is not None
    return _Affine(part, fits, form.confirmed, form)


def groups_of(fits: Estimates) -> list[Group]:
    """One for each part that has free parameters. It raises if any has no pivot in any row."""
    fits.space.require(Method.PIVOT)
    if not succeeded(fits.optimum.status).any():
        return []
    return [_group(part, fits) for part in fits.space.parts() if part.positions]

"""The distribution of the pivots, as a map from independent normal scores.

The pivots are the move from the truth to the fit. In a family of location and scale their density,
given the standardised residuals ``r``, is the likelihood of ``V r + Z`` times a power of ``V``
(Fisher's conditional inference). It is free of the parameters, and quadrature gives its quantiles
for each data set without any simulation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.recognition import LocationScale
from jssr._numerics.interpolation import at_scattered, stencil
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import DeviceArray
from jssr._runtime.batching import Take, map_rows
from jssr._samples.terms import Terms, log_likelihood

_SCORES = np.linspace(-7.0, 7.0, 29)
#: The cells of an integral, in a variable that is stretched outward into standard deviations.
_CELLS, _WIDTH, _STRETCH = 33, 0.6, 4.0
_T = _WIDTH * (np.arange(_CELLS) - _CELLS // 2)[:, None] + _WIDTH / 2 * np.sqrt(0.6) * np.r_[-1:2]
_NODES = _STRETCH * np.sinh(_T / _STRETCH)  # [cell, Gauss's node]
_LOG_WEIGHTS = np.log(np.cosh(_T / _STRETCH) * np.array([5, 8, 5]))
_EDGES = _STRETCH * np.sinh((_T[:-1, 1] + _WIDTH / 2) / _STRETCH)
#: For the curvature at the fit.
_STEP = 0.02


class Tables(NamedTuple):
    """Quantiles at each of the scores. Those of each location are given the scale's score."""

    scale: np.ndarray | None  # [row, score]
    locations: list[np.ndarray]  # [row, the scale's score or only one, score]
    #: For each location and row, the point of the axis whose shift is tabled.
    anchors: list[np.ndarray]

    def moves(self, rows: np.ndarray, scores: np.ndarray, order: int) -> np.ndarray:
        """At ``scores[i, point, coordinate]`` for the row ``rows[i]``, from so many neighbours."""
        places = (np.clip(scores, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / np.diff(_SCORES[:2])
        each = [stencil(own, len(_SCORES), order) for own in np.moveaxis(places, 2, 0)]
        found, stretch, given = [], 0.0, [(0, 1.0)]
        if self.scale is not None:
            given = each.pop(0)
            found.append(sum(w * self.scale[rows[:, None], i] for i, w in given))
            stretch = np.expm1(found[0])
        for table, anchor, own in zip(self.locations, self.anchors, each, strict=True):
            flat, first = table.ravel(), rows[:, None] * table[0].size
            lines = ((first + i * len(_SCORES), w) for i, w in given)
            shift = sum(w * sum(v * flat[line + j] for j, v in own) for line, w in lines)
            found.append(shift - anchor[rows, None] * stretch)
        return np.stack(found, 2)


def of_gamma_totals(failures: np.ndarray) -> Tables:
    """The true rate is the fitted one times a gamma variable over its shape."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    shapes, owners = np.unique(failures, return_inverse=True)
    n, tail = shapes[:, None], ndtr(-np.abs(_SCORES))
    totals = np.where(_SCORES < 0, gammainccinv(n, tail), gammaincinv(n, tail))
    return Tables(None, [np.log(n / totals)[owners, None]], [np.zeros(len(failures))])


def _likelihood_kernel(
    layout: Layout, side: int, templates: Any, row: Any, stretch: DeviceArray, shift: DeviceArray
) -> DeviceArray:
    u, origin, unit, terms = row
    dist = Transform(layout, templates).dists(list(u))[side]
    axis = Axis(*dist.support)

    def one(stretch: DeviceArray, shift: DeviceArray) -> DeviceArray:
        y = origin + unit * (jnp.exp(stretch) * terms.x + shift)
        slopes = jnp.sum(terms.density * (axis.log_slope(y) + stretch))
        return log_likelihood(dist, terms._replace(x=axis.point(y)), False) + slopes

    return jax.vmap(one)(stretch, shift)


class Standardised(NamedTuple):
    """One side's fits. ``terms`` holds its values on the axis, less ``origin``, over ``unit``."""

    space: ParameterSpace
    side: int
    u: np.ndarray
    origin: np.ndarray
    unit: np.ndarray
    terms: Terms

    def log_likelihood(self, stretch: Any, shift: Any) -> np.ndarray:
        """At arrays ``[row, ...]`` of ``log V`` and ``Z``, with a multiple of 33 points a row."""
        shape = np.broadcast_shapes(np.shape(stretch), np.shape(shift))
        lines = [np.broadcast_to(a, shape).reshape(-1, _CELLS) for a in (stretch, shift)]
        owners = np.repeat(np.arange(len(self.u)), len(lines[0]) // len(self.u))
        static, row = (self.space.layout, self.side), Take(tuple(self[2:]), owners)
        width = _CELLS * self.terms.x.shape[1]
        found = map_rows(_likelihood_kernel, static, self.space.templates, row, *lines, width=width)
        return np.where(np.isfinite(found), found, -np.inf).reshape(shape)

    def curvatures(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Minus the second derivatives at the fit: in ``log V``, in both, and in ``Z``."""
        steps = np.resize(np.indices((3, 3)).reshape(2, 9).T - 1.0, (_CELLS, 2)) * _STEP
        points = np.broadcast_to(steps, (len(self.u), *steps.shape))
        at = -self.log_likelihood(*np.moveaxis(points, 2, 0))[:, :9].T.reshape(3, 3, -1) / _STEP**2
        mixed = (at[2, 2] + at[0, 0] - at[0, 2] - at[2, 0]) / 4
        return np.diff(at[:, 1], 2, 0)[0], mixed, np.diff(at[1], 2, 0)[0]


def _quantiles(log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From ``[..., cell, node]``: the quantiles ``[..., score]``, and whether the cells suit it."""
    from scipy.special import ndtri_exp

    logs = log_density - log_density.max((-2, -1), keepdims=True)
    logs = np.logaddexp.reduce(np.fmax(logs, -700 - 50 * np.abs(_T)) + _LOG_WEIGHTS, -1)
    logs -= np.logaddexp.reduce(logs, -1, keepdims=True)
    below = np.logaddexp.accumulate(logs, -1)[..., :-1]
    above = np.logaddexp.accumulate(logs[..., ::-1], -1)[..., -2::-1]
    scores = np.sign(above - below) * ndtri_exp(np.minimum(below, above))
    covered = np.maximum(logs[..., 0], logs[..., -1]) < np.log(1e-3)
    return at_scattered(scores, _EDGES, _SCORES, 8), covered & (logs.max(-1) < np.log(0.6))


def _scale(log_density: np.ndarray, sd: np.ndarray) -> np.ndarray:
    found, sound = _quantiles(log_density)
    return np.where(sound, sd, np.nan)[:, None] * found


def _location(side: Standardised, stretch: np.ndarray, anchor: Any, sd: Any) -> np.ndarray:
    """The quantiles given each of ``stretch[row, line]``."""
    stretch, anchor, sd = (a.reshape(len(a), -1, 1, 1) for a in (stretch, anchor, sd))
    found, sound = _quantiles(
        side.log_likelihood(stretch, sd * _NODES - anchor * np.expm1(stretch))
    )
    return np.where(sound[:, sound.shape[1] // 2, None, None], sd[..., 0], np.nan) * found


def given_the_residuals(sides: Sequence[Standardised], form: LocationScale) -> Tables:
    """For sides that each have a location, or share a scale, or both."""
    scales, mixed, shifts = np.moveaxis(np.array([side.curvatures() for side in sides]), 1, 0)
    if not form.has_scale:
        still = np.zeros(len(shifts[0]))
        return Tables(None, [_location(sides[0], still, still, shifts[0] ** -0.5)], [still])
    if not form.has_location:
        sd = scales[0] ** -0.5
        return Tables(_scale(sides[0].log_likelihood(sd[:, None, None] * _NODES, 0.0), sd), [], [])
    anchors, sds = mixed / shifts, shifts**-0.5  # a shift at its anchor is unrelated to the scale
    sd = np.sum(scales - anchors * mixed, 0) ** -0.5
    stretch = sd[:, None, None] * _NODES
    marginal = -len(sides) * stretch
    for side, anchor, own in zip(sides, anchors, sds, strict=True):
        ridge = -anchor[:, None, None] * np.expm1(stretch)
        shift = ridge[..., None] + own[:, None, None, None] * _NODES[:, 1]
        logs = side.log_likelihood(stretch[..., None], shift) + _LOG_WEIGHTS[:, 1]
        marginal = marginal + np.logaddexp.reduce(logs, -1)
    scale = _scale(marginal, sd)
    each = zip(sides, anchors, sds, strict=True)
    return Tables(scale, [_location(side, scale, *own) for side, *own in each], list(anchors))

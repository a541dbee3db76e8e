"""The distribution of the pivots, as a map from independent normal scores.

The pivots are the transformation from the truth to the fit (``groups.py``). In a family of location
and scale they are ``V``, the fitted scale over the true one, and for each side ``Z``, the error in
its location over the true scale. Given the standardised residuals ``r``, their density is the
likelihood of the values ``V r + Z`` times a power of ``V`` (Fisher's conditional inference). It is
free of the parameters, so quadrature gives its quantiles for each data set without any simulation.

The first score gives ``log V`` by its marginal distribution, and each other one a side's ``Z`` by
its distribution given ``V``. What is tabulated is ``Z + anchor (V - 1)``, the shift of the point
``r = anchor``, which is chosen to make that uncorrelated with ``V``.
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

#: The normal scores at which quantiles are tabulated.
_SCORES = np.linspace(-7.0, 7.0, 29)
#: A pivot's density is integrated over cells of equal width in ``t``, by the three-point
#: Gauss-Legendre rule. The pivot is ``k sinh(t / k)`` standard deviations from its mode, with this
#: ``k``, so that few cells reach the long tails of small samples.
_CELLS, _WIDTH, _SINH_SCALE = 33, 0.6, 4.0
_T = _WIDTH * (np.arange(_CELLS) - _CELLS // 2)[:, None] + _WIDTH / 2 * np.sqrt(0.6) * np.r_[-1:2]
_NODES = _SINH_SCALE * np.sinh(_T / _SINH_SCALE)  # [cell, node]
_LOG_WEIGHTS = np.log(np.cosh(_T / _SINH_SCALE) * np.array([5, 8, 5]))
_EDGES = _SINH_SCALE * np.sinh((_T[:-1, 1] + _WIDTH / 2) / _SINH_SCALE)
#: The cells do not suit a density if the first or the last has this much of its mass, or if any
#: one has that much.
_MOST_IN_END_CELL, _MOST_IN_ANY_CELL = 1e-3, 0.6
#: Of the second differences for the curvature at the fit.
_STEP = 0.02


class Tables(NamedTuple):
    """The pivots' quantiles at ``_SCORES``. A location's are conditional on the scale's score."""

    scale: np.ndarray | None  # of log V: [row, score]
    locations: list[np.ndarray]  # [row, the scale's score or only one, score]
    #: For each location and row, the residual whose shift is tabulated.
    anchors: list[np.ndarray]

    def pivots(self, rows: np.ndarray, scores: np.ndarray, order: int) -> np.ndarray:
        """At ``scores[i, point, coordinate]`` for ``rows[i]``, from ``order`` nearest nodes."""
        places = (np.clip(scores, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / np.diff(_SCORES[:2])
        stencils = [stencil(place, len(_SCORES), order) for place in np.moveaxis(places, 2, 0)]
        pivots, v_less_one, of_scale = [], 0.0, [(0, 1.0)]
        if self.scale is not None:
            of_scale = stencils.pop(0)
            pivots.append(sum(w * self.scale[rows[:, None], i] for i, w in of_scale))
            v_less_one = np.expm1(pivots[0])
        for table, anchor, of_shift in zip(self.locations, self.anchors, stencils, strict=True):
            flat, first = table.ravel(), rows[:, None] * table[0].size
            lines = ((first + i * len(_SCORES), w) for i, w in of_scale)
            shift = sum(w * sum(v * flat[line + j] for j, v in of_shift) for line, w in lines)
            pivots.append(shift - anchor[rows, None] * v_less_one)
        return np.stack(pivots, 2)


def of_gamma_totals(failures: np.ndarray) -> Tables:
    """For an exponential type: with n failures, ``n * true rate / fitted rate`` is Gamma(n)."""
    from scipy.special import gammainccinv, gammaincinv, ndtr

    shapes, owners = np.unique(failures, return_inverse=True)
    n, tail = shapes[:, None], ndtr(-np.abs(_SCORES))
    totals = np.where(_SCORES < 0, gammainccinv(n, tail), gammaincinv(n, tail))
    return Tables(None, [np.log(n / totals)[owners, None]], [np.zeros(len(failures))])


def _likelihood_kernel(
    layout: Layout, side: int, templates: Any, row: Any, log_v: DeviceArray, shift: DeviceArray
) -> DeviceArray:
    """The log-likelihood of ``V r + Z`` under the fit, with the Jacobian of that map."""
    u, origin, unit, terms = row
    dist = Transform(layout, templates).dists(list(u))[side]
    axis = Axis(*dist.support)

    def one(log_v: DeviceArray, shift: DeviceArray) -> DeviceArray:
        y = origin + unit * (jnp.exp(log_v) * terms.x + shift)
        log_jacobian = jnp.sum(terms.density * (axis.log_jacobian(y) + log_v))
        return log_likelihood(dist, terms._replace(x=axis.point(y)), False) + log_jacobian

    return jax.vmap(one)(log_v, shift)


class Standardised(NamedTuple):
    """One side's fits. ``terms`` holds its values on the axis, less ``origin``, over ``unit``."""

    space: ParameterSpace
    side: int
    u: np.ndarray
    origin: np.ndarray
    unit: np.ndarray
    terms: Terms

    def log_likelihood(self, log_v: Any, shift: Any) -> np.ndarray:
        """At ``[row, ...]`` of ``log V`` and ``Z``, with a multiple of ``_CELLS`` in each row."""
        shape = np.broadcast_shapes(np.shape(log_v), np.shape(shift))
        lines = [np.broadcast_to(a, shape).reshape(-1, _CELLS) for a in (log_v, shift)]
        owners = np.repeat(np.arange(len(self.u)), len(lines[0]) // len(self.u))
        static, row = (self.space.layout, self.side), Take(tuple(self[2:]), owners)
        width = _CELLS * self.terms.x.shape[1]
        logs = map_rows(_likelihood_kernel, static, self.space.templates, row, *lines, width=width)
        return np.where(np.isfinite(logs), logs, -np.inf).reshape(shape)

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
    # The floor falls outward, so that the cumulative sums rise strictly where the density is 0.
    logs = np.logaddexp.reduce(np.fmax(logs, -700 - 50 * np.abs(_T)) + _LOG_WEIGHTS, -1)
    logs -= np.logaddexp.reduce(logs, -1, keepdims=True)
    below = np.logaddexp.accumulate(logs, -1)[..., :-1]
    above = np.logaddexp.accumulate(logs[..., ::-1], -1)[..., -2::-1]
    scores = np.sign(above - below) * ndtri_exp(np.minimum(below, above))
    covered = np.maximum(logs[..., 0], logs[..., -1]) < np.log(_MOST_IN_END_CELL)
    resolved = logs.max(-1) < np.log(_MOST_IN_ANY_CELL)
    return at_scattered(scores, _EDGES, _SCORES, 8), covered & resolved


def _scale(log_density: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The quantiles of ``log V``, from its log density at ``sd * _NODES``."""
    quantiles, suitable = _quantiles(log_density)
    return np.where(suitable, sd, np.nan)[:, None] * quantiles


def _location(side: Standardised, log_v: np.ndarray, anchor: Any, sd: Any) -> np.ndarray:
    """The quantiles of the anchor's shift, given each of ``log_v[row, line]``."""
    log_v, anchor, sd = (a.reshape(len(a), -1, 1, 1) for a in (log_v, anchor, sd))
    quantiles, suitable = _quantiles(
        side.log_likelihood(log_v, sd * _NODES - anchor * np.expm1(log_v))
    )
    return np.where(suitable[:, suitable.shape[1] // 2, None, None], sd[..., 0], np.nan) * quantiles


def given_the_residuals(sides: Sequence[Standardised], form: LocationScale) -> Tables:
    """For sides that each have a location, or share a scale, or both."""
    scales, mixed, shifts = np.moveaxis(np.array([side.curvatures() for side in sides]), 1, 0)
    if not form.has_scale:
        zero = np.zeros(len(shifts[0]))
        return Tables(None, [_location(sides[0], zero, zero, shifts[0] ** -0.5)], [zero])
    if not form.has_location:
        sd = scales[0] ** -0.5
        return Tables(_scale(sides[0].log_likelihood(sd[:, None, None] * _NODES, 0.0), sd), [], [])
    anchors, sds = mixed / shifts, shifts**-0.5
    sd = np.sum(scales - anchors * mixed, 0) ** -0.5
    log_v = sd[:, None, None] * _NODES
    # The marginal density of log V: each side's Z is integrated out.
    marginal = -len(sides) * log_v
    for side, anchor, shift_sd in zip(sides, anchors, sds, strict=True):
        ridge = -anchor[:, None, None] * np.expm1(log_v)
        shift = ridge[..., None] + shift_sd[:, None, None, None] * _NODES[:, 1]
        logs = side.log_likelihood(log_v[..., None], shift) + _LOG_WEIGHTS[:, 1]
        marginal = marginal + np.logaddexp.reduce(logs, -1)
    scale = _scale(marginal, sd)
    each = zip(sides, anchors, sds, strict=True)
    return Tables(scale, [_location(side, scale, *shape) for side, *shape in each], list(anchors))

"""The distribution of a smooth function of independent normal scores, without random numbers.

Write the scores as ``t d + s``, where ``d`` is the direction of the function's gradient and ``s``
is across it. Then ``t`` and ``s`` are independent and standard normal, and

    P(f < v) = E_s P(f(t d + s) < v | s).

Each ``s`` is a line. The function is tabulated along it, and the inner probability is the normal
mass between the points at which it crosses ``v``. That is a smooth function of ``s``, so a cubature
rule with few lines gives its mean. This is line sampling, with cubature in place of random lines.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._numerics.interpolation import stencil
from jssr._numerics.roots import bisect_on_host, secant

#: From ``scores[row, point, coordinate]`` and each point's allowed error, to ``[row, point]``.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: Gauss-Hermite nodes in each dimension across the lines, by the number of those dimensions.
_NODE_COUNTS = {0: 1, 1: 14, 2: 8, 3: 5}
#: The most scores for which there is an accurate rule.
MOST_ACCURATE_SIZE = max(_NODE_COUNTS) + 1
#: The function's arcsinh is what is interpolated, which tames steep tails. It is about linear out
#: to so many of the function's standard deviations.
_LINEAR_RANGE = 8.0
#: The share of the distribution at which the function may have no value.
_MOST_MISSING = 2e-3
#: Secant steps for the crossing in one cell of a line.
_CROSSING_STEPS = 5
#: Bisections for a quantile, and then secant steps within the last bracket.
_BISECTIONS, _SECANT_STEPS = 16, 3


class Rule(NamedTuple):
    """Where the function is tabulated."""

    along: np.ndarray  # equally spaced values of t
    across: np.ndarray  # s, as [line, dimension]
    weights: np.ndarray  # of the lines
    order: int  # how many neighbours an interpolation uses
    error: (
        float  # that the function may have at the centre; more is allowed where there is less mass
    )


def gauss_hermite(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights of the product rule for ``size`` standard normal scores."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    picks = np.array(list(itertools.product(range(count), repeat=size)), int)
    return nodes[picks], np.prod(weights[picks] / weights.sum(), 1)


def accurate_rule(size: int) -> Rule:
    """A full product rule, for an interval that is exact."""
    return Rule(
        np.linspace(-6.0, 6.0, 25), *gauss_hermite(_NODE_COUNTS[size - 1], size - 1), 8, 1e-9
    )


def sparse_rule(size: int) -> Rule:
    """Two lines for each dimension across, and one central: exact for the mean of a cubic."""
    radius_squared, count = max(size - 1, 3), size - 1
    across = np.sqrt(radius_squared) * np.vstack(
        [np.eye(count), -np.eye(count), np.zeros((1, count))]
    )
    weights = np.append(np.full(2 * count, 1 / (2 * radius_squared)), 1 - count / radius_squared)
    return Rule(np.linspace(-4.5, 4.5, 7), across[weights > 0], weights[weights > 0], 4, 2e-3)


def gradient(function: Function, count: int, size: int) -> np.ndarray:
    """``[row, coordinate]``, by central differences of one standard deviation either way."""
    steps = np.broadcast_to(np.vstack([np.eye(size), -np.eye(size)]), (count, 2 * size, size))
    values = function(steps, np.full(2 * size, 1e-3))
    return (values[:, :size] - values[:, size:]) / 2


def unit_vectors(gradients: np.ndarray) -> np.ndarray:
    """Each gradient over its length; the first axis where that is 0."""
    length = np.linalg.norm(gradients, axis=1, keepdims=True)
    return np.where(length > 0, gradients / length, np.eye(gradients.shape[1])[0])


def points(direction: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The scores ``t d + s``, as ``[row, line, node, coordinate]``.

    A Householder reflection takes the nearest axis onto the line of ``d``, and so the other axes to
    a basis across it. Opposite directions get the same lines.
    """
    (count, size), main = direction.shape, np.abs(direction).argmax(1)
    axis = np.eye(size)[main]
    mirror = axis + direction * np.sign(np.sum(axis * direction, 1, keepdims=True))
    others = np.eye(size)[(main[:, None] + np.arange(1, size)) % size]
    offsets = np.sum(across[None, :, :, None] * others[:, None], 2)
    share = np.sum(offsets * mirror[:, None], 2) / np.sum(mirror**2, 1)[:, None]
    offsets = offsets - 2 * share[:, :, None] * mirror[:, None]
    return offsets[:, :, None] + along[:, None] * direction.reshape(count, 1, 1, size)


class Lines:
    """The distribution for each of ``count`` rows, of a function of ``size`` scores."""

    def __init__(self, function: Function, count: int, size: int, rule: Rule) -> None:
        gradients, self.rule = gradient(function, count, size), rule
        self.direction, length = unit_vectors(gradients), np.linalg.norm(gradients, axis=1)
        mass = np.exp(-(rule.along**2) / 2)
        mass = np.outer(rule.weights, mass / mass.sum())
        scores = points(self.direction, rule.along, rule.across).reshape(count, -1, size)
        errors = np.minimum(rule.error * mass.max() / mass.ravel(), 1.0)
        values = function(scores, errors).reshape(count, *mass.shape)
        middle = len(rule.along) // 2
        self._centre = values[:, rule.weights.argmax(), middle]
        self._unit = _LINEAR_RANGE * np.where(length > 0, length, 1.0)
        y = np.arcsinh((values - self._centre[:, None, None]) / self._unit[:, None, None])
        self._usable = np.sum(~np.isfinite(y) * mass, (1, 2)) < _MOST_MISSING
        # Far out, where the parameters overflow, the last value on each line stands for the rest.
        for half in (y[..., middle:], y[..., middle::-1]):
            for n in range(1, middle + 1):
                half[..., n] = np.where(np.isfinite(half[..., n]), half[..., n], half[..., n - 1])
        #: The function's standardised arcsinh, as ``[row, line, node]``.
        self._y = np.nan_to_num(y, posinf=0.0, neginf=0.0)

    def _crossings(
        self, row: np.ndarray, line: np.ndarray, cell: np.ndarray, goal: np.ndarray
    ) -> np.ndarray:
        """The fractional index at which each of some lines passes its goal within a cell."""
        y, size = self._y[row, line] - goal[:, None], len(self.rule.along)
        each = np.arange(len(y))

        def interpolated(place: np.ndarray) -> np.ndarray:
            neighbours = stencil(place, size, self.rule.order)
            return np.asarray(sum(w * y[each, i] for i, w in neighbours))

        at_ends = y[each, cell], y[each, cell + 1]
        return secant(interpolated, (cell + 0.0, cell + 1.0), at_ends, _CROSSING_STEPS)

    def _score(self, goal: np.ndarray) -> np.ndarray:
        """``score``, for a value on the scale of ``_y``."""
        from scipy.special import ndtr, ndtri

        y, along, level = self._y, self.rule.along, goal[:, None]
        below, spacing = y < level[..., None], along[1] - along[0]
        row, line, cell = np.nonzero(below[..., :-1] != below[..., 1:])
        cdf = ndtr(along[0] + spacing * self._crossings(row, line, cell, goal[row]))
        # A line's mass below the goal: add Phi(t) at upward crossings, subtract it at downward.
        mass = below[..., -1] * 1.0
        np.add.at(mass, (row, line), np.where(below[row, line, cell], cdf, -cdf))
        for end, inner, sign in ((0, 1, -1), (-1, -2, 1)):  # extrapolate linearly past each end
            steps = (level - y[..., end]) / (y[..., end] - y[..., inner])
            beyond = np.where(steps > 0, ndtr(-sign * along[end] - spacing * steps), 0.0)
            mass += np.where(below[..., end], -beyond, beyond)
        return ndtri(np.clip(np.sum(mass * self.rule.weights, 1), 1e-300, 1 - 1e-16))

    def score(self, value: np.ndarray) -> np.ndarray:
        """The normal score of the chance that the function lies below each row's value."""
        goal = np.clip(np.arcsinh((value - self._centre) / self._unit), -1e3, 1e3)
        return np.where(self._usable & ~np.isnan(goal), self._score(goal), np.nan)

    def value(self, score: np.ndarray) -> np.ndarray:
        """The inverse of ``score``."""

        def miss(y: np.ndarray) -> np.ndarray:
            return self._score(y) - score

        low, high = self._y.min((1, 2)) - 2, self._y.max((1, 2)) + 2
        low, high = bisect_on_host(miss, low, high, _BISECTIONS)
        y = secant(miss, (low, high), (miss(low), miss(high)), _SECANT_STEPS)
        value = self._centre + self._unit * np.sinh(y)
        return np.where(self._usable & ~np.isnan(score), value, np.nan)

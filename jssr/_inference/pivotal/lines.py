"""The distribution of a smooth function of independent normal scores, without random numbers.

The function is tabled along lines that follow its gradient. The chance that it lies below a value
is a normal probability on each line, and a smooth function of the line, which a rule averages.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._numerics.interpolation import stencil

#: From ``scores[row, point, coordinate]`` and each point's allowed error, to ``[row, point]``.
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: Nodes a side, by the number of dimensions across the lines.
_GAUSS = {0: 1, 1: 14, 2: 8, 3: 5}
MOST_ACCURATE = max(_GAUSS) + 1
#: The function is interpolated as an arcsinh, which bends at so many of its standard deviations.
_BEND = 8.0
#: The share of the distribution at which the function may have no value.
_MOST_LOST = 2e-3


class Rule(NamedTuple):
    along: np.ndarray  # equally spaced scores
    across: np.ndarray  # [line, dimension]
    weights: np.ndarray
    order: int  # of interpolation
    error: float  # that the function may have at the centre


def gauss(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The product rule for standard normal scores."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    picks = np.array(list(itertools.product(range(count), repeat=size)), int)
    return nodes[picks], np.prod(weights[picks] / weights.sum(), 1)


def accurate(size: int) -> Rule:
    return Rule(np.linspace(-6.0, 6.0, 25), *gauss(_GAUSS[size - 1], size - 1), 8, 1e-9)


def sparse(size: int) -> Rule:
    """Two lines for each dimension across, which give the mean of a cubic exactly."""
    square, count = max(size - 1, 3), size - 1
    across = np.sqrt(square) * np.vstack([np.eye(count), -np.eye(count), np.zeros((1, count))])
    weights = np.append(np.full(2 * count, 1 / (2 * square)), 1 - count / square)
    return Rule(np.linspace(-4.5, 4.5, 7), across[weights > 0], weights[weights > 0], 4, 2e-3)


def gradient(function: Function, count: int, size: int) -> np.ndarray:
    """``[row, coordinate]``, over one standard deviation either way."""
    steps = np.broadcast_to(np.vstack([np.eye(size), -np.eye(size)]), (count, 2 * size, size))
    values = function(steps, np.full(2 * size, 1e-3))
    return (values[:, :size] - values[:, size:]) / 2


def direction(slopes: np.ndarray) -> np.ndarray:
    """Unit vectors; the first axis where there is no slope."""
    length = np.linalg.norm(slopes, axis=1, keepdims=True)
    return np.where(length > 0, slopes / length, np.eye(slopes.shape[1])[0])


def points(heading: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """``[row, line, node, coordinate]``. Opposite headings have the same lines."""
    (count, size), main = heading.shape, np.abs(heading).argmax(1)
    axis = np.eye(size)[main]
    mirror = axis + heading * np.sign(np.sum(axis * heading, 1, keepdims=True))
    others = np.eye(size)[(main[:, None] + np.arange(1, size)) % size]
    offsets = np.sum(across[None, :, :, None] * others[:, None], 2)
    share = np.sum(offsets * mirror[:, None], 2) / np.sum(mirror**2, 1)[:, None]
    offsets = offsets - 2 * share[:, :, None] * mirror[:, None]
    return offsets[:, :, None] + along[:, None] * heading.reshape(count, 1, 1, size)


class Lines:
    """The distribution for each of ``count`` rows, of a function of ``size`` scores."""

    def __init__(self, function: Function, count: int, size: int, rule: Rule) -> None:
        slopes, self.rule = gradient(function, count, size), rule
        self.heading, length = direction(slopes), np.linalg.norm(slopes, axis=1)
        mass = np.exp(-(rule.along**2) / 2)
        mass = np.outer(rule.weights, mass / mass.sum())
        scores = points(self.heading, rule.along, rule.across).reshape(count, -1, size)
        errors = np.minimum(rule.error * mass.max() / mass.ravel(), 1.0)
        values = function(scores, errors).reshape(count, *mass.shape)
        middle = len(rule.along) // 2
        self._centre = values[:, rule.weights.argmax(), middle]
        self._unit = _BEND * np.where(length > 0, length, 1.0)
        y = np.arcsinh((values - self._centre[:, None, None]) / self._unit[:, None, None])
        self._sound = np.sum(~np.isfinite(y) * mass, (1, 2)) < _MOST_LOST
        # Far out, where the parameters overflow, the last value on each line stands for the rest.
        for half in (y[..., middle:], y[..., middle::-1]):
            for n in range(1, middle + 1):
                half[..., n] = np.where(np.isfinite(half[..., n]), half[..., n], half[..., n - 1])
        self._y = np.nan_to_num(y, posinf=0.0, neginf=0.0)

    def _crossings(
        self, row: np.ndarray, line: np.ndarray, cell: np.ndarray, goal: np.ndarray
    ) -> np.ndarray:
        """The fractional index at which each of some lines passes its goal within a cell."""
        y, size = self._y[row, line] - goal[:, None], len(self.rule.along)
        each = np.arange(len(y))
        low, place = y[each, cell], cell + 0.0
        high, other = y[each, cell + 1], cell + 1.0
        for _ in range(5):  # the secant method
            step = np.nan_to_num(low * (other - place) / (high - low), posinf=0.0, neginf=0.0)
            other, high, place = place, low, np.clip(place - step, cell, cell + 1 - 1e-12)
            low = sum(w * y[each, i] for i, w in stencil(place, size, self.rule.order))
        return place

    def _score(self, goal: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr, ndtri

        y, along, level = self._y, self.rule.along, goal[:, None]
        below, spacing = y < level[..., None], along[1] - along[0]
        row, line, cell = np.nonzero(below[..., :-1] != below[..., 1:])
        found = ndtr(along[0] + spacing * self._crossings(row, line, cell, goal[row]))
        mass = below[..., -1] * 1.0
        np.add.at(mass, (row, line), np.where(below[row, line, cell], found, -found))
        for end, inner, sign in ((0, 1, -1), (-1, -2, 1)):  # each line goes on straight
            steps = (level - y[..., end]) / (y[..., end] - y[..., inner])
            beyond = np.where(steps > 0, ndtr(-sign * along[end] - spacing * steps), 0.0)
            mass += np.where(below[..., end], -beyond, beyond)
        return ndtri(np.clip(np.sum(mass * self.rule.weights, 1), 1e-300, 1 - 1e-16))

    def score(self, value: np.ndarray) -> np.ndarray:
        """The normal score of the chance that the function lies below each row's value."""
        goal = np.clip(np.arcsinh((value - self._centre) / self._unit), -1e3, 1e3)
        return np.where(self._sound & ~np.isnan(goal), self._score(goal), np.nan)

    def value(self, score: np.ndarray) -> np.ndarray:
        """The inverse of ``score``, by bisection and then by false position."""
        low, high = self._y.min((1, 2)) - 2, self._y.max((1, 2)) + 2
        under, over = self._score(low) - score, self._score(high) - score
        for step in range(19):
            share = 0.5 if step < 16 else np.clip(np.nan_to_num(under / (under - over)), 0, 1)
            goal = low + share * (high - low)
            miss = self._score(goal) - score
            low, under = np.where(miss < 0, (goal, miss), (low, under))
            high, over = np.where(miss < 0, (high, over), (goal, miss))
        found = self._centre + self._unit * np.sinh(goal)
        return np.where(self._sound & ~np.isnan(score), found, np.nan)

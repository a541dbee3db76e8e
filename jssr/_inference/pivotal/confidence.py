"""A target's confidence distribution: that of its value once the pivots are undone from the fit.

Where the pivot is not exact, that distribution is off by an amount that depends on the parameters,
as on the ratio of two scales. Its normal score at the truth should be standard normal. So its mean
and standard deviation are worked out, by cubature, for a truth near each bound, and are taken out.
"""

from functools import partial

import numpy as np

from jssr._inference.pivotal import lines
from jssr._inference.pivotal.lines import Lines, Rule
from jssr._inference.pivotal.moved import Moved

#: The scores at which the truth is put; and how far beyond them, as a share of their distance, the
#: correction goes on changing.
_TRUTHS, _BEYOND = np.array([-1.8, 1.8]), 0.25


class Confidence:
    """For some rows that depend on the same groups. It is calibrated unless ``exact``."""

    def __init__(self, moved: Moved, rows: np.ndarray, exact: bool) -> None:
        self._moved, self._rows = moved, rows
        self._tables = [group.tables(rows) for group in moved.groups]
        plain = exact or moved.size == 1
        self._rule = (lines.accurate if plain else lines.sparse)(moved.size)
        self._lines = self._from(
            np.arange(len(rows)), np.zeros((len(rows), moved.size)), self._rule
        )
        self._corrections = None if plain else np.array(list(map(self._calibration, _TRUTHS)))

    def _pivots(self, own: np.ndarray, scores: np.ndarray) -> np.ndarray:
        pairs = zip(self._tables, self._moved.spans, strict=True)
        each = [tables.moves(own, scores[..., span], self._rule.order) for tables, span in pairs]
        return np.concatenate(each, 2)

    def _undone(
        self, own: np.ndarray, fits: np.ndarray, scores: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """The target at the truths from which some pivots lead to ``fits``, which are moves."""
        back = self._moved.reversed(self._pivots(own, scores))
        return self._moved.at(self._rows[own], self._moved.then(fits[:, None], back), errors)

    def _from(self, own: np.ndarray, fits: np.ndarray, rule: Rule) -> Lines:
        return Lines(partial(self._undone, own, fits), len(own), self._moved.size, rule)

    def _calibration(self, score: float) -> tuple[np.ndarray, ...]:
        """For one truth: its score, and the mean and deviation of that over repeated samples."""
        moved, own = self._moved, np.arange(len(self._rows))
        truth = moved.reversed(self._pivots(own, score * self._lines.heading[:, None]))
        value = moved.at(self._rows, truth, np.array([self._rule.error]))[:, 0]
        slopes = lines.gradient(partial(self._undone, own, truth[:, 0]), len(own), moved.size)
        along, shares = lines.gauss(3, 1)
        samples = lines.points(lines.direction(slopes), along[:, 0], self._rule.across)
        weights = np.outer(self._rule.weights, shares).ravel()
        fits = moved.then(truth, self._pivots(own, samples.reshape(len(own), -1, moved.size)))
        near = self._rule._replace(along=self._rule.along[1:-1])  # no far tail is wanted here
        again = self._from(own.repeat(len(weights)), fits.reshape(-1, moved.size), near)
        scores = np.clip(again.score(value.repeat(len(weights))), -6, 6).reshape(len(own), -1)
        mean = np.sum(weights * scores, 1)
        deviation = np.sqrt(np.sum(weights * (scores - mean[:, None]) ** 2, 1))
        return self._lines.score(value), mean, deviation

    def _correction(self, score: np.ndarray) -> np.ndarray:
        """The mean and the deviation that belong to each row's score."""
        if self._corrections is None:
            return np.array([0.0, 1.0])
        low, high = self._corrections
        share = np.clip((score - low[0]) / (high[0] - low[0]), -_BEYOND, 1 + _BEYOND)
        return np.asarray(low[1:] + share * (high[1:] - low[1:]))

    def score(self, linked: np.ndarray) -> np.ndarray:
        """The normal score of the confidence that the target lies below each row's value."""
        mean, deviation = self._correction(score := self._lines.score(linked))
        return np.asarray((score - mean) / deviation)

    def linked(self, wanted: float) -> np.ndarray:
        """The inverse of ``score``."""
        score = np.full(len(self._rows), wanted)
        for _ in range(40):
            mean, deviation = self._correction(score)
            score, last = mean + deviation * np.full_like(score, wanted), score
        return self._lines.value(np.where(np.abs(score - last) < 1e-6, score, np.nan))

"""A target's confidence distribution: that of its value at the fit transformed by an inverse pivot.

The pivot is a function of independent normal scores (``tables.py``), so the target's value is too,
and ``lines.py`` gives its distribution function ``C``.
The *score* of ``psi`` is ``Phi^-1(C(psi))``.

For exact bounds, the score of the true value must be standard normal over repeated samples. Where
the pivot is not exact it is not, by an amount that depends on the parameters, as on the ratio of
two scales. So its mean and standard deviation are worked out by cubature, for a supposed truth
near each 95% bound. They are interpolated linearly in the score, and

    calibrated score = (score - mean) / deviation.
"""

from functools import partial

import numpy as np

from jssr._inference.pivotal import lines
from jssr._inference.pivotal.lines import Lines, Rule
from jssr._inference.pivotal.transformed import TransformedTarget

#: The scores of the two supposed truths; and how far beyond them, as a share of the distance
#: between them, the mean and the deviation are extrapolated before they stay constant.
_TRUTHS, _EXTRAPOLATION = np.array([-1.8, 1.8]), 0.25
#: Scores are clipped to this, so that one far tail cannot dominate their mean and deviation.
_GREATEST_SCORE = 6
#: The calibration is inverted by so many fixed-point iterations, which must agree to this.
_ITERATIONS, _TOLERANCE = 40, 1e-6


class Confidence:
    """For some rows whose target depends on the same groups. It is calibrated unless ``exact``.

    In its methods, ``places`` are indices into those rows.
    """

    def __init__(self, target: TransformedTarget, rows: np.ndarray, exact: bool) -> None:
        self._target, self._rows = target, rows
        self._tables = [group.tables(rows) for group in target.groups]
        calibrated = not exact and target.size > 1
        self._rule = (lines.sparse_rule if calibrated else lines.accurate_rule)(target.size)
        identity = np.zeros((len(rows), target.size))
        self._lines = self._distribution(np.arange(len(rows)), identity, self._rule)
        self._calibrations = np.array(list(map(self._calibration, _TRUTHS))) if calibrated else None

    def _pivots(self, places: np.ndarray, scores: np.ndarray) -> np.ndarray:
        pairs = zip(self._tables, self._target.spans, strict=True)
        each = [table.pivots(places, scores[..., span], self._rule.order) for table, span in pairs]
        return np.concatenate(each, 2)

    def _implied_target(
        self, places: np.ndarray, fits: np.ndarray, scores: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """The target at the truths from which the pivots with these scores lead to ``fits``.

        Each of ``fits`` is given as a transformation of the data's own fit.
        """
        target = self._target
        truths = target.compose(fits[:, None], target.inverse(self._pivots(places, scores)))
        return target.at(self._rows[places], truths, errors)

    def _distribution(self, places: np.ndarray, fits: np.ndarray, rule: Rule) -> Lines:
        """The uncalibrated confidence distribution that each of ``fits`` would give."""
        function = partial(self._implied_target, places, fits)
        return Lines(function, len(places), self._target.size, rule)

    def _calibration(self, score: float) -> tuple[np.ndarray, ...]:
        """For a truth near ``score``: its own score, and that score's mean and deviation."""
        target, count, size = self._target, len(self._rows), self._target.size
        places = np.arange(count)
        truth = target.inverse(self._pivots(places, score * self._lines.direction[:, None]))
        true_value = target.at(self._rows, truth, np.array([self._rule.error]))[:, 0]

        # The fits to repeated samples from that truth, at the nodes of a cubature rule.
        gradient = lines.gradient(partial(self._implied_target, places, truth[:, 0]), count, size)
        along, weights_along = lines.gauss_hermite(3, 1)
        nodes = lines.points(lines.unit_vectors(gradient), along[:, 0], self._rule.across)
        weights = np.outer(self._rule.weights, weights_along).ravel()
        fits = target.compose(truth, self._pivots(places, nodes.reshape(count, -1, size)))

        shorter = self._rule._replace(along=self._rule.along[1:-1])  # no far tail is wanted here
        repeated = self._distribution(places.repeat(len(weights)), fits.reshape(-1, size), shorter)
        scores = repeated.score(true_value.repeat(len(weights))).reshape(count, -1)
        scores = np.clip(scores, -_GREATEST_SCORE, _GREATEST_SCORE)
        mean = np.sum(weights * scores, 1)
        deviation = np.sqrt(np.sum(weights * (scores - mean[:, None]) ** 2, 1))
        return self._lines.score(true_value), mean, deviation

    def _mean_and_deviation(self, score: np.ndarray) -> np.ndarray:
        """Those that belong to each row's uncalibrated score."""
        if self._calibrations is None:
            return np.array([0.0, 1.0])
        low, high = self._calibrations
        share = np.clip((score - low[0]) / (high[0] - low[0]), -_EXTRAPOLATION, 1 + _EXTRAPOLATION)
        return np.asarray(low[1:] + share * (high[1:] - low[1:]))

    def score(self, linked: np.ndarray) -> np.ndarray:
        """The normal score of the confidence that the target lies below each row's value."""
        mean, deviation = self._mean_and_deviation(score := self._lines.score(linked))
        return np.asarray((score - mean) / deviation)

    def linked(self, calibrated: float) -> np.ndarray:
        """The inverse of ``score``; NaN if the calibration is too steep to be inverted."""
        score = np.full(len(self._rows), calibrated)
        for _ in range(_ITERATIONS):
            mean, deviation = self._mean_and_deviation(score)
            score, last = mean + deviation * np.full_like(score, calibrated), score
        return self._lines.value(np.where(np.abs(score - last) < _TOLERANCE, score, np.nan))

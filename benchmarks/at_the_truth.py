"""Whether a calibrated interval would cover, from its test at the true value alone.

Resampling stops as soon as the remaining resamples cannot change a verdict (Besag and Clifford,
1991), which takes about a quarter of them. It goes on past any that have no fit, so that the test
has the level that it would have with thousands of resamples.
"""

import numpy as np

from jssr._inference.intervals import INTERVALS
from jssr._inference.likelihood.calibration import Calibrated, Calibration
from jssr._runtime.arrays import take

#: With so many, a 2.5% tail is the most extreme root, and a 5% tail the two most extreme.
RESAMPLES = 39
_STAGES = np.split(np.arange(200), [3, 6, 10, 16, 25, 39, 46, 70])


class AtTheTruth(Calibrated):
    """Stands in for "calibrated". Its bounds mean nothing but which side of the truth they are."""

    def __init__(self, truth):
        self.truth, self.known = truth, {}

    def _p_values(self, estimate):
        """``[row, tail]``. One that is clearly too large to reject is not worked out in full."""
        test, rows = Calibration(estimate), np.arange(len(estimate.linked))
        goal = np.full(len(rows), estimate.link(np.float64(self.truth)))
        null = test.constrained(rows, goal, estimate._fits.optimum.u)
        root = null.root_at(goal)
        below, above, fitted = np.zeros((3, len(rows)))
        for numbers in _STAGES:
            undecided = ((below < 2) | (above < 1)) & (fitted < RESAMPLES) & ~np.isnan(root)
            if len(rows := np.flatnonzero(undecided)):
                found = test.resampled(rows, take(null, rows), root[rows], numbers)
                counted = fitted[rows, None] + np.cumsum(~np.isnan(found), 1) <= RESAMPLES
                below[rows] += np.sum(counted & (found <= root[rows, None]), 1)
                above[rows] += np.sum(counted & (found >= root[rows, None]), 1)
                fitted[rows] += np.sum(counted & ~np.isnan(found), 1)
        return np.where(np.isnan(root), np.nan, (1 + np.stack([below, above])) / (1 + fitted)).T

    def bounds(self, estimate, p):
        keys = estimate._plan.paths[:, 0].tolist()
        if len(new := np.flatnonzero([key not in self.known for key in keys])):
            found = self._p_values(estimate._only(new))
            self.known |= {keys[n]: own for n, own in zip(new, found, strict=True)}
        below, above = np.array([self.known[key] for key in keys]).T
        tails = np.minimum(p, 1 - p)[:, None] + 1e-9
        over = np.where(p[:, None] < 0.5, below <= tails, above > tails)
        return np.where(np.isnan(below), np.nan, self.truth + np.where(over, 1e-9, -1e-9))


def auto_at(truth):
    """The method "auto", with that stand-in."""
    return INTERVALS["auto"]._replacing(AtTheTruth(truth))

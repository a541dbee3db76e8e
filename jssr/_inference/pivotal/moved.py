"""A target at parameters that are moved from the fit, and whether its pivot is exact."""

from collections.abc import Sequence

import numpy as np

from jssr._inference.pivotal.groups import Group
from jssr._inference.pivotal.lines import MOST_ACCURATE, direction
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional

#: In standard errors: the step of a derivative, and the most that a straight level set may stray.
_STEP, _STRAIGHT = 0.01, 1e-3


class Moved:
    """Its moves are arrays ``[row, point, coordinate]``, over the coordinates of some groups."""

    def __init__(self, groups: Sequence[Group], target: Functional) -> None:
        self.groups, self.target, self.fits = groups, target, groups[0].fits
        ends = np.cumsum([0, *(len(group.part.positions) for group in groups)])
        self.spans, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        #: Of the groups that have both a scale and locations. The moves of the others only add up.
        pairs = zip(self.spans, groups, strict=True)
        self._scales = [s for s, group in pairs if group.has_scale and s.stop - s.start > 1]

    def at(
        self, rows: np.ndarray, moves: np.ndarray, errors: np.ndarray | None = None
    ) -> np.ndarray:
        """The target on its link's scale, ``[row, point]``. Each point may have an error."""
        owners, flat = np.repeat(rows, moves.shape[1]), moves.reshape(-1, self.size)
        u = self.fits.optimum.u[owners]
        for group, span in zip(self.groups, self.spans, strict=True):
            u[:, group.part.positions] = group.coordinates(owners, flat[:, span])
        slack = None if errors is None else np.tile(errors, len(rows))
        found = linked_at(self.fits.space, self.target, u, None, slack=slack)
        return np.reshape(found.value, moves.shape[:2])

    def then(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """One move, and then another from where that ends."""
        first, second = np.broadcast_arrays(first, second)
        both = first + second
        for span in self._scales:
            own, factor = slice(span.start + 1, span.stop), np.exp(first[..., span.start, None])
            both[..., own] = first[..., own] + factor * second[..., own]
        return both

    def reversed(self, moves: np.ndarray) -> np.ndarray:
        back = -moves
        for span in self._scales:
            back[..., span.start + 1 : span.stop] *= np.exp(back[..., span.start, None])
        return back

    def _nudged(self, rows: np.ndarray, bases: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """``[row, base, step]``: at steps in standard errors, linear in location and scale."""
        sizes = [group.failures[rows] for group in self.groups for _ in group.part.positions]
        units = np.minimum(np.stack(sizes, 1) ** -0.5, 0.4)[:, None, None]
        steps = steps * units
        for span in self._scales:
            steps[..., span.start] = np.log1p(steps[..., span.start])
        moves = self.then(bases[:, :, None] * units, steps)
        return self.at(rows, moves.reshape(len(rows), -1, self.size)).reshape(moves.shape[:3])

    def _slopes(self, rows: np.ndarray, bases: np.ndarray, step: float) -> np.ndarray:
        axes = step * np.eye(self.size)
        values = self._nudged(rows, bases, np.vstack([axes, -axes]))
        return (values[..., : self.size] - values[..., self.size :]) / (2 * step)

    def _aside(self) -> np.ndarray:
        """A move in no special direction."""
        return np.cos(2.0 * np.arange(1, self.size + 1))

    def relevant(self, rows: np.ndarray) -> np.ndarray:
        """``[row, group]``: whether the target depends on it."""
        slopes = np.abs(self._slopes(rows, np.outer([0, 1], self._aside())[None], 1.0)).max(1)
        moving = ~(slopes <= 1e-9 * slopes.max(1, keepdims=True))
        return np.stack([moving[:, span].any(1) for span in self.spans], 1)

    def exact(self, rows: np.ndarray) -> np.ndarray:
        """Whether the target is monotone, and its level sets are cosets of the group of moves.

        They are if they are planes, unless a location would be measured by another part's scale.
        """
        if (self._scales and len(self.groups) > 1) or self.size > MOST_ACCURATE:
            return np.zeros(len(rows), bool)
        heading = direction(self._slopes(rows, np.zeros((1, 1, self.size)), _STEP)[:, 0])
        bases = np.array([0, 1, -1])[:, None] * (2.5 * heading[:, None] + self._aside() / 2)
        slopes = self._slopes(rows, bases, _STEP)
        monotone = np.all(np.sum(slopes * heading[:, None], 2) > 0, 1)
        if self.size == 1:
            return monotone
        length = np.linalg.norm(slopes, axis=2, keepdims=True)
        normal = slopes / length
        level = 1.5 * (np.eye(self.size) - normal[..., None] * normal[..., None, :])
        values = self._nudged(rows, bases, np.concatenate([0 * level[:, :, :1], level, -level], 2))
        return monotone & np.all(np.ptp(values, axis=2) < _STRAIGHT * length[..., 0], 1)

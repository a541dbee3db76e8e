"""A target as a function of a transformation of the fit, and whether its pivot is exact.

``groups.py`` defines the transformations. With a log factor ``a`` on the scale and a shift ``b``,

    (a1, b1) followed by (a2, b2) is (a1 + a2, b1 + exp(a1) b2),

because the second shift is measured in the new scale. The inverse of ``(a, b)`` is
``(-a, -exp(-a) b)``. In a group with only a scale or only a location, transformations just add.
"""

from collections.abc import Sequence

import numpy as np

from jssr._inference.pivotal.groups import Group
from jssr._inference.pivotal.lines import MOST_ACCURATE_SIZE, unit_vectors
from jssr._model.evaluate import linked_at
from jssr._model.functional import Functional

#: In standard errors: the step of a derivative, and the most by which a level set may depart from
#: a plane and still count as one.
_STEP, _FLATNESS = 0.01, 1e-3
#: In standard errors: how far along the gradient level sets are examined, and how far across it.
_ALONG, _ACROSS = 2.5, 1.5
#: A standard error is taken to be ``1 / sqrt(failures)``, but at most this, so that a step of
#: ``_ACROSS`` leaves a scale positive.
_GREATEST_STDERR = 0.4
#: A derivative under this share of the greatest is rounding error.
_NEGLIGIBLE = 1e-9


class TransformedTarget:
    """Its transformations are arrays ``[row, point, coordinate]``, one group after another."""

    def __init__(self, groups: Sequence[Group], target: Functional) -> None:
        self.groups, self.target, self.fits = groups, target, groups[0].fits
        ends = np.cumsum([0, *(len(group.part.positions) for group in groups)])
        #: Each group's coordinates, and the number of them all.
        self.spans, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        pairs = zip(self.spans, groups, strict=True)
        #: The spans of the groups that have both a scale and locations.
        self._affine = [s for s, group in pairs if group.has_scale and s.stop - s.start > 1]

    def at(
        self, rows: np.ndarray, transformations: np.ndarray, errors: np.ndarray | None = None
    ) -> np.ndarray:
        """The target on its link's scale, ``[row, point]``, to within each point's error."""
        shape = transformations.shape[:2]
        owners, flat = np.repeat(rows, shape[1]), transformations.reshape(-1, self.size)
        u = self.fits.optimum.u[owners]
        for group, span in zip(self.groups, self.spans, strict=True):
            u[:, group.part.positions] = group.coordinates(owners, flat[:, span])
        slack = None if errors is None else np.tile(errors, len(rows))
        linked = linked_at(self.fits.space, self.target, u, None, slack=slack)
        return np.reshape(linked.value, shape)

    def compose(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """One transformation followed by another."""
        first, second = np.broadcast_arrays(first, second)
        both = first + second
        for span in self._affine:
            shifts, factor = slice(span.start + 1, span.stop), np.exp(first[..., span.start, None])
            both[..., shifts] = first[..., shifts] + factor * second[..., shifts]
        return both

    def inverse(self, transformations: np.ndarray) -> np.ndarray:
        inverse = -transformations
        for span in self._affine:
            inverse[..., span.start + 1 : span.stop] *= np.exp(inverse[..., span.start, None])
        return inverse

    def _near(self, rows: np.ndarray, bases: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """``[row, base, step]``: the target at steps from some base transformations.

        Both are in standard errors. A step is linear in the scale itself, and not in its log.
        """
        failures = [group.failures[rows] for group in self.groups for _ in group.part.positions]
        stderrs = np.minimum(np.stack(failures, 1) ** -0.5, _GREATEST_STDERR)[:, None, None]
        steps = steps * stderrs
        for span in self._affine:
            steps[..., span.start] = np.log1p(steps[..., span.start])
        points = self.compose(bases[:, :, None] * stderrs, steps)
        return self.at(rows, points.reshape(len(rows), -1, self.size)).reshape(points.shape[:3])

    def _gradients(self, rows: np.ndarray, bases: np.ndarray, step: float) -> np.ndarray:
        """``[row, base, coordinate]``, by central differences."""
        axes = step * np.eye(self.size)
        values = self._near(rows, bases, np.vstack([axes, -axes]))
        return (values[..., : self.size] - values[..., self.size :]) / (2 * step)

    def _generic_offset(self) -> np.ndarray:
        """A transformation in no special direction, so that no symmetry can hide anything."""
        return np.cos(2.0 * np.arange(1, self.size + 1))

    def relevant(self, rows: np.ndarray) -> np.ndarray:
        """``[row, group]``: whether the target depends on it, at the fit or at one other point."""
        bases = np.outer([0, 1], self._generic_offset())[None]
        sizes = np.abs(self._gradients(rows, bases, 1.0)).max(1)
        matters = ~(sizes <= _NEGLIGIBLE * sizes.max(1, keepdims=True))
        return np.stack([matters[:, span].any(1) for span in self.spans], 1)

    def exact(self, rows: np.ndarray) -> np.ndarray:
        """For each row, whether the bounds have exactly their level.

        They do if the target is monotone, and its level sets are cosets of a subgroup. Level sets
        that are planes are cosets, unless a location would be measured by another part's scale.
        That is checked at the fit, and at a point on either side of it.
        """
        if (self._affine and len(self.groups) > 1) or self.size > MOST_ACCURATE_SIZE:
            return np.zeros(len(rows), bool)
        direction = unit_vectors(self._gradients(rows, np.zeros((1, 1, self.size)), _STEP)[:, 0])
        offset = _ALONG * direction[:, None] + self._generic_offset() / 2
        bases = np.array([0, 1, -1])[:, None] * offset
        gradients = self._gradients(rows, bases, _STEP)
        monotone = np.all(np.sum(gradients * direction[:, None], 2) > 0, 1)
        if self.size == 1:
            return monotone
        length = np.linalg.norm(gradients, axis=2, keepdims=True)
        normal = gradients / length
        across = _ACROSS * (np.eye(self.size) - normal[..., None] * normal[..., None, :])
        values = self._near(rows, bases, np.concatenate([0 * across[:, :, :1], across, -across], 2))
        return monotone & np.all(np.ptp(values, axis=2) < _FLATNESS * length[..., 0], 1)

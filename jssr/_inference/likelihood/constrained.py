"""Maximum likelihood with a target held at a value, and the signed root of the likelihood ratio.

A quadratic *tether* to an aim turns the constrained problem into a free one. Its minimum misses the
aim, but is exactly the constrained maximum for the value of the target that it has, and moving the
aim moves that value. The root ``r`` is taken to increase with the target.
"""

from typing import Any, NamedTuple

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import default_starts, problems_of
from jssr._estimation.search import searches
from jssr._inference.likelihood.penalised import tilted_problems
from jssr._model.evaluate import linked_at, linked_by
from jssr._model.functional import Functional
from jssr._numerics.optimisation.newton import Outcome
from jssr._runtime.arrays import DeviceArray, take
from jssr._runtime.batching import Take

#: A tether is this many times stiffer than the profile likelihood is at its maximum.
STIFFNESS = 4.0
_TIGHTENINGS = 6
#: Evaluations in each round of a search that may stop early. A tightening starts it afresh.
_SHORT_ROUNDS = (4, 2, 2, 2, 3, 3, 4, 6, 8, 12)


def _tether(linked: DeviceArray, settings: tuple[DeviceArray, DeviceArray]) -> DeviceArray:
    aim, stiffness = settings
    return stiffness / 2 * (linked - aim) ** 2


class Precision(NamedTuple):
    closeness: float  # how near to its goal a fit must end, in units of the root
    enough: float = 0.0  # a search that has less than this to gain is stopped
    rules: int = 3  # how many of the rules of integration may serve a search


class Constrained(NamedTuple):
    """A constrained maximum for each row."""

    u: np.ndarray
    linked: np.ndarray
    root: np.ndarray
    slope: np.ndarray  # of the root in the target
    gradient: np.ndarray  # of the target
    hessian: np.ndarray  # of the tethered objective
    interior: np.ndarray
    settled: np.ndarray
    error: np.ndarray  # of the target's integral

    def root_at(self, linked: np.ndarray) -> np.ndarray:
        """The root at values near its own."""
        return np.asarray(self.root + self.slope * (linked - self.linked))

    def put(self, places: np.ndarray, other: "Constrained") -> None:
        for own, new in zip(self, other, strict=True):
            own[places] = new


class Tether:
    """Constrained fits to the rows of a batch, whose estimates of the target are ``centre``.

    ``scale`` is a rough standard error for each row.
    """

    def __init__(
        self, fits: Estimates, functional: Functional, centre: np.ndarray, scale: np.ndarray
    ) -> None:
        self.fits, self.functional, self.centre, self.scale = fits, functional, centre, scale
        self.likelihood = problems_of(fits.space, fits.data, fits.limits, LIKELIHOOD)

    def root(self, rows: np.ndarray, linked: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The root at a point where minus the log-likelihood is ``value``."""
        fall = np.maximum(value - self.fits.optimum.value[rows], 0.0)
        return np.asarray(np.sign(linked - self.centre[rows]) * np.sqrt(2 * fall))

    def usual_starts(self, rows: np.ndarray) -> np.ndarray:
        """The fit's own starts, if its likelihood may have several maxima; or else none."""
        fits = self.fits
        usual = default_starts(fits.space, fits.data, fits.limits, rows)
        return usual if usual.shape[1] > 1 or fits.optimum.fixed[rows].any() else usual[:, :0]

    def pulled(
        self,
        rule: int,
        rows: np.ndarray,
        aim: np.ndarray,
        stiffness: np.ndarray,
        starts: np.ndarray,
        enough: float = 0.0,
    ) -> Constrained:
        """The minimum reached from the best of ``starts[row, start]``.

        A search stops early once it has less than ``enough`` to gain.
        """
        fits = self.fits
        base = self.likelihood._replace(rows=take(self.likelihood.rows, rows))
        problems = tilted_problems(base, _tether, (aim, stiffness), self.functional, rule)
        options: Any = {"rounds": _SHORT_ROUNDS, "enough": enough} if enough else {}
        found = searches.best_of(*searches.from_each(problems, starts, **options), len(rows))[0]
        u, units = found.best.u, found.unit[:, :, None] * found.unit[:, None, :]
        (linked, gradient, _), error = linked_by(
            rule, fits.space, self.functional, 1, u, Take(fits.limits, rows)
        )
        with np.errstate(all="ignore"):
            root = self.root(rows, linked, found.best.value - stiffness / 2 * (linked - aim) ** 2)
            slope = stiffness * (aim - linked) / root
        slope = np.where(np.isfinite(slope) & (slope > 0), slope, 1 / self.scale[rows])
        interior, settled = found.outcome == Outcome.MINIMUM, searches.settled(found)
        fields = u, linked, root, slope, gradient, found.best.hessian / units, interior, settled
        return Constrained(*(np.array(own) for own in (*fields, error)))

    def _bias(self, rows: np.ndarray, found: Constrained, closeness: float) -> np.ndarray:
        """What a rule's value of the target lacks, where its error may matter."""
        slack, bias = closeness * np.minimum(self.scale[rows], 1.0) / 4, np.zeros(len(rows))
        if (rough := ~(found.error <= slack) & np.isfinite(found.linked)).any():
            limits = take(self.fits.limits, rows[rough])
            finer = linked_at(
                self.fits.space, self.functional, found.u[rough], limits, 1, slack[rough]
            )
            bias[rough] = finer.value - found.linked[rough]
        return np.where(np.isfinite(found.linked), bias, np.nan)

    @np.errstate(all="ignore")
    def held(
        self,
        rows: np.ndarray,
        goal: np.ndarray,
        starts: np.ndarray,
        precision: Precision,
        pull: np.ndarray | None = None,
        tightness: float = 2.0,
    ) -> Constrained:
        """The maximum with the target at ``goal``, by the augmented Lagrangian method.

        ``pull`` is a guess at the Lagrange multiplier. The root is NaN if the goal is not reached.
        A rough rule of integration serves the search, since a slightly wrong target costs the
        likelihood only to second order, and a finer one then says what the target really is.
        """
        scale, rules = self.scale[rows], self.functional.kernel.inner.rules()
        closeness, enough, _ = precision
        scale = np.clip(np.abs(goal - self.centre[rows]), scale / 4, scale)
        if pull is None:
            pull = np.clip((goal - self.centre[rows]) / scale, -3.0, 3.0) / scale

        def by_rule(rule: int, own: np.ndarray) -> Constrained:
            stiffness = tightness * STIFFNESS / scale[own] ** 2
            aim, todo = goal[own] + pull[own] / stiffness, np.arange(len(own))
            found = self.pulled(rule, rows[own], aim, stiffness, starts[own], enough)
            bias = self._bias(rows[own], found, closeness)
            for step in range(_TIGHTENINGS + 1):
                steepness = np.maximum(found.slope, 0.3 / scale[own])
                near = np.abs(goal[own] - found.linked - bias) * steepness <= closeness
                accurate = (bias * steepness) ** 2 <= 2 * closeness
                if not len(todo := todo[(accurate & ~near)[todo]]) or step == _TIGHTENINGS:
                    break
                # A stiffer tether reaches the parts of a profile that are not convex.
                force, stiffness = stiffness * (aim - found.linked), 4 * stiffness
                aim = goal[own] - bias + force / stiffness
                again = rows[own[todo]], aim[todo], stiffness[todo], found.u[todo, None]
                found.put(todo, moved := self.pulled(rule, *again, enough))
                bias[todo] = self._bias(rows[own[todo]], moved, closeness)
            root = np.copysign(found.root, found.linked + bias - self.centre[rows[own]])
            return found._replace(
                linked=found.linked + bias,
                root=np.where(near & accurate, root, np.nan),
                error=np.where(accurate, 0.0, np.inf),
            )

        result = by_rule(rules[0], np.arange(len(rows)))
        for rule in rules[1 : precision.rules]:
            if len(rough := np.flatnonzero(result.error)):
                result.put(rough, by_rule(rule, rough))
        return result

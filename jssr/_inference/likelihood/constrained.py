"""Maximum likelihood under a constraint on the target, and the signed root of the likelihood ratio.

Let ``l(u)`` be the log-likelihood in the unconstrained coordinates ``u``, and ``psi(u)`` the target
on its link's scale, such as the logit of R. The code calls a value of ``psi`` ``linked``, and its
estimate ``psi_hat``. The profile log-likelihood and the signed root are

    l_p(psi) = max {l(u) : psi(u) = psi},
    r(psi)   = sign(psi - psi_hat) sqrt(2 (l(u_hat) - l_p(psi))).

So ``r`` increases with ``psi``, which is the opposite of the sign in most papers.

The constraint cannot in general be solved for a parameter. A quadratic penalty with a centre ``c``
and a weight ``w`` takes its place:

    minimise  -l(u) + w (psi(u) - c)**2 / 2.

The minimum has ``psi(u)`` short of ``c``, but it is exactly the constrained maximum for that value
of ``psi``. Its Lagrange multiplier, ``w (c - psi)``, is ``-l_p'(psi) = r r'``, which gives the
derivative of ``r`` for nothing. That is ``ConstrainedFitter.penalised``.

To end at a prescribed ``psi``, ``ConstrainedFitter.at`` sets ``c = psi + multiplier / w``, and
repeats the fit with the new multiplier and a greater weight until it is near enough. That is the
augmented Lagrangian method (Nocedal and Wright, 2006, Numerical Optimization).
"""

from typing import Any, NamedTuple

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import default_starts, problems_of
from jssr._estimation.search import searches
from jssr._inference.likelihood.penalised import penalised_problems
from jssr._model.evaluate import linked_at, linked_by
from jssr._model.functional import Functional
from jssr._numerics.optimisation.newton import Outcome
from jssr._runtime.arrays import Array, put, take
from jssr._runtime.batching import Take

#: The penalty's weight, as a multiple of the profile's curvature at its maximum, ``1 / stderr**2``.
#: On a quadratic profile, the fit then goes 4/5 of the way from the estimate to the centre.
RELATIVE_WEIGHT = 4.0
#: The augmented Lagrangian method multiplies the weight by this factor, at most so many times. A
#: greater weight reaches the parts of a profile that are not concave.
_WEIGHT_GROWTH, _MOST_UPDATES = 4, 6
#: The first guess at the multiplier takes the profile to be quadratic only up to this ``|r|``.
_QUADRATIC_ROOT = 3.0
#: In judging a fit, ``r'`` counts as at least this over a standard error, so that on a flat profile
#: not every value of the target passes as near enough.
_LEAST_DERIVATIVE = 0.3
#: Evaluations in each round of a search that may stop early. It can stop only between rounds.
_SHORT_ROUNDS = (4, 2, 2, 2, 3, 3, 4, 6, 8, 12)


def _penalty(linked: Array, settings: tuple[Array, Array]) -> Array:
    centre, weight = settings
    return weight / 2 * (linked - centre) ** 2


class Precision(NamedTuple):
    """How accurate a constrained fit must be."""

    tolerance: float  # the distance from the prescribed value that is allowed, in units of ``r``
    least_gain: float = 0.0  # a search stops once the log-likelihood can rise by less than this
    rules: int = 3  # how many of the target's rules of integration may be tried, cheapest first


class Constrained(NamedTuple):
    """A constrained maximum for each row."""

    u: np.ndarray
    linked: np.ndarray  # psi(u)
    root: np.ndarray  # r(psi)
    root_derivative: np.ndarray  # r'(psi)
    gradient: np.ndarray  # of psi in u
    hessian: np.ndarray  # of the penalised objective in u
    interior: np.ndarray  # whether the search ended at a regular optimum
    converged: np.ndarray  # whether it did that, or levelled off toward a boundary
    error: np.ndarray  # of the integral that gave psi

    def root_at(self, linked: np.ndarray) -> np.ndarray:
        """``r`` at a nearby value of the target, by linear extrapolation."""
        return np.asarray(self.root + self.root_derivative * (linked - self.linked))


class ConstrainedFitter:
    """Constrained fits to the data sets of a batch of maximum likelihood fits.

    ``psi_hat`` is each data set's estimate of the target, and ``scale`` a rough standard error of
    it. Each method takes ``rows``, the indices of some data sets, which may repeat, and other
    arrays with an entry for each of those.
    """

    def __init__(
        self, fits: Estimates, functional: Functional, psi_hat: np.ndarray, scale: np.ndarray
    ) -> None:
        self.fits, self.functional, self.psi_hat, self.scale = fits, functional, psi_hat, scale
        self.likelihood = problems_of(fits.space, fits.data, fits.limits, LIKELIHOOD)

    def root(self, rows: np.ndarray, linked: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The signed root at a point where ``psi`` is ``linked`` and ``-l`` is ``value``."""
        fall = np.maximum(value - self.fits.optimum.value[rows], 0.0)
        return np.asarray(np.sign(linked - self.psi_hat[rows]) * np.sqrt(2 * fall))

    def multistart(
        self, rows: np.ndarray, first: np.ndarray, failed: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Starts ``[row, start, coordinate]`` led by ``first``, and which rows have any others.

        A row also gets the unconstrained fit's starts if its likelihood may have several maxima:
        if that fit has several starts or ended on a boundary, or if a search has ``failed``. Any
        other row repeats ``first``. A repeated start is dropped, so no row affects its neighbours.
        """
        fits, first = self.fits, first[:, None]
        defaults = default_starts(fits.space, fits.data, fits.limits, rows)
        doubtful = (defaults.shape[1] > 1) | fits.optimum.fixed[rows].any(1) | failed
        if not doubtful.any():
            return first, doubtful
        others = np.where(doubtful[:, None, None], defaults, first)
        return np.concatenate([first, others], 1), doubtful

    def penalised(
        self,
        rule: int,
        rows: np.ndarray,
        centre: np.ndarray,
        weight: np.ndarray,
        starts: np.ndarray,
        least_gain: float = 0.0,
    ) -> Constrained:
        """The best penalised fit from ``starts[row, start]``, with ``psi`` integrated by ``rule``.

        A search stops early once it has less than ``least_gain`` to gain.
        """
        fits = self.fits
        likelihood = self.likelihood._replace(rows=take(self.likelihood.rows, rows))
        problems = penalised_problems(likelihood, _penalty, (centre, weight), self.functional, rule)
        options: Any = {"rounds": _SHORT_ROUNDS, "enough": least_gain} if least_gain else {}
        search = searches.best_of(*searches.from_each(problems, starts, **options), len(rows))[0]
        u, hessian = search.best.u, search.best.hessian
        hessian = hessian / (search.unit[:, :, None] * search.unit[:, None, :])
        (linked, gradient, _), error = linked_by(
            rule, fits.space, self.functional, 1, u, Take(fits.limits, rows)
        )
        with np.errstate(all="ignore"):
            root = self.root(rows, linked, search.best.value - _penalty(linked, (centre, weight)))
            derivative = weight * (centre - linked) / root
        # At the estimate that is 0/0, and a quadratic profile's derivative stands in.
        usable = np.isfinite(derivative) & (derivative > 0)
        derivative = np.where(usable, derivative, 1 / self.scale[rows])
        interior, converged = search.outcome == Outcome.MINIMUM, searches.has_converged(search)
        fields = u, linked, root, derivative, gradient, hessian, interior, converged, error
        return Constrained(*(np.array(field) for field in fields))  # copies, which can be written

    def _bias(self, rows: np.ndarray, fit: Constrained, tolerance: float) -> np.ndarray:
        """``psi(fit.u)`` by a finer rule, less ``fit.linked``; 0 where that cannot matter."""
        slack, bias = tolerance * np.minimum(self.scale[rows], 1.0) / 4, np.zeros(len(rows))
        if (rough := ~(fit.error <= slack) & np.isfinite(fit.linked)).any():
            limits = take(self.fits.limits, rows[rough])
            finer = linked_at(
                self.fits.space, self.functional, fit.u[rough], limits, 1, slack[rough]
            )
            bias[rough] = finer.value - fit.linked[rough]
        return np.where(np.isfinite(fit.linked), bias, np.nan)

    def _augmented_lagrangian(
        self,
        rule: int,
        precision: Precision,
        rows: np.ndarray,
        goal: np.ndarray,
        starts: np.ndarray,
        multiplier: np.ndarray,
        weight: np.ndarray,
        scale: np.ndarray,
    ) -> Constrained:
        """``at`` by one rule of integration. ``error`` is infinite if it is too rough, or else 0.

        A rough rule may serve the search, since an error in ``psi`` costs the likelihood only to
        second order once a finer rule has said what ``psi`` really is at the search's end.
        """
        tolerance, least_gain, _ = precision
        centre, active = goal + multiplier / weight, np.arange(len(rows))
        fit = self.penalised(rule, rows, centre, weight, starts, least_gain)
        bias = self._bias(rows, fit, tolerance)
        for update in range(_MOST_UPDATES + 1):
            derivative = np.maximum(fit.root_derivative, _LEAST_DERIVATIVE / scale)
            near = np.abs(goal - fit.linked - bias) * derivative <= tolerance
            accurate = (bias * derivative) ** 2 <= 2 * tolerance
            active = active[(accurate & ~near)[active]]
            if not len(active) or update == _MOST_UPDATES:
                break
            multiplier, weight = weight * (centre - fit.linked), _WEIGHT_GROWTH * weight
            centre = goal - bias + multiplier / weight
            inputs = rows[active], centre[active], weight[active], fit.u[active, None]
            put(fit, active, refit := self.penalised(rule, *inputs, least_gain))
            bias[active] = self._bias(rows[active], refit, tolerance)
        root = np.copysign(fit.root, fit.linked + bias - self.psi_hat[rows])
        return fit._replace(
            linked=fit.linked + bias,
            root=np.where(near & accurate, root, np.nan),
            error=np.where(accurate, 0.0, np.inf),
        )

    @np.errstate(all="ignore")
    def at(
        self,
        rows: np.ndarray,
        goal: np.ndarray,
        starts: np.ndarray,
        precision: Precision,
        multiplier: np.ndarray | None = None,
        weight_factor: float = 2.0,
    ) -> Constrained:
        """The maximum subject to ``psi = goal``. Its root is NaN if the goal is not reached.

        ``multiplier`` is a guess at the Lagrange multiplier, by default a quadratic profile's, and
        ``weight_factor`` multiplies the first weight.
        """
        offset = goal - self.psi_hat[rows]
        scale = np.clip(np.abs(offset), self.scale[rows] / 4, self.scale[rows])
        if multiplier is None:
            multiplier = np.clip(offset / scale, -_QUADRATIC_ROOT, _QUADRATIC_ROOT) / scale
        weight = weight_factor * RELATIVE_WEIGHT / scale**2
        inputs = rows, goal, starts, multiplier, weight, scale
        cheapest, *finer = self.functional.kernel.inner.rules()[: precision.rules]
        fit = self._augmented_lagrangian(cheapest, precision, *inputs)
        for rule in finer:
            if len(rough := np.flatnonzero(fit.error)):
                put(fit, rough, self._augmented_lagrangian(rule, precision, *take(inputs, rough)))
        return fit

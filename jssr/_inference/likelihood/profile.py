"""Profile likelihood intervals for any target, and their third-order refinement r*.

``r`` is the signed root of twice the fall in the profile log-likelihood, here taken to increase
with the target. ``r* = r + log(q / r) / r``, with the ``q`` of Fraser, Reid and Wu (1999).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._estimation.status import Status
from jssr._inference.bounds import delta_stderr, normal_probability, normal_score, unless_degenerate
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.likelihood.constrained import STIFFNESS, Constrained, Precision, Tether
from jssr._inference.likelihood.tangent import Canonical, canonical_kernel
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.factors.base import Method
from jssr._model.integration.integral import ADAPTIVE
from jssr._model.layout import ParameterSpace
from jssr._runtime.arrays import take
from jssr._runtime.batching import Take, map_rows
from jssr._samples.rows import Rows

_ACCURACY = 1e-6
_MOST_STEPS = 30
#: A bound that is not found in so many steps lies where the profile is far from quadratic.
_QUADRATIC_STEPS = 15
#: r* is 0/0 at the estimate, so it is not evaluated within this many standard errors of it.
_GAP = 0.03
#: A bound further out than this, on a log or logit scale or else in standard errors, is no bound.
_REACH, _REACH_IN_STDERRS = 100.0, 1e8
#: A target that stays this many standard errors short of its aim is at its own greatest or least
#: value, to within the reciprocal of that number.
_OUT_OF_REACH = 1e3
#: The most by which the penalty's weight is multiplied.
_TIGHTEST = 1e3
#: Near a stationary point, a root is found by so many bisections between 0 and this.
_BISECTIONS, _LAST_ROOT = 16, 8.0


def check_regular(space: ParameterSpace, data: Sequence[Rows]) -> None:
    """Raise unless the data are continuous, of fixed size, and on a fixed support, as r* needs."""
    if not any(space.layout.moving):
        space.require(Method.R_STAR, data)
    for label, rows, own, moving in zip(
        space.labels, data, space.layout.slots, space.layout.moving, strict=True
    ):
        if moving:
            raise InputError(
                f'{label}: r* does not hold when a free parameter moves the support. Use "auto".'
            )
        if own and not rows.continuous:
            raise InputError(
                f"{label}: r* needs a continuous sample of fixed size (complete, ranked, type II, "
                "progressive or records), which censoring at set times is not. This "
                f'{rows.kind.__name__} sample is not known to be one. Use "auto".'
            )


class _Point(NamedTuple):
    """A constrained maximum."""

    u: np.ndarray
    linked: np.ndarray
    root: np.ndarray  # r, or r*
    slope: np.ndarray  # of r in the target
    tangent: np.ndarray  # the derivative of u in the aim
    error: np.ndarray
    response: np.ndarray  # the derivative of the target in the aim


class Profile:
    """The profile likelihood of a target for each row of a batch of maximum likelihood fits."""

    def __init__(self, target: TargetEstimate, modified: bool = False) -> None:
        fits, functional, estimate = target._fits, target._functional, target._at_fit
        self.fits, self.functional, self.modified = fits, functional, modified
        optimum = fits.optimum
        self.centre = estimate.value
        self.stderr = unless_degenerate(
            delta_stderr(estimate.gradient, optimum.inverse), optimum.fixed.any(1)
        )
        worst = Status.CONVERGED if modified else Status.BOUNDARY
        self.stationary, _, self.probes, scale = target._nonlinearity
        if modified:  # r* needs a gradient that accounts for much of the target's change
            slight = np.flatnonzero(self.stationary)[self.stderr[self.stationary] < scale / 2]
            self.stderr[slight], self.stationary = np.nan, np.zeros_like(self.stationary)
        else:
            self.stderr[self.stationary] = scale
        self.able = (optimum.status <= worst) & (self.stderr > 0)
        with np.errstate(all="ignore"):
            self.stiffness = STIFFNESS / self.stderr**2
            self.direction = (
                np.einsum("nij,nj->ni", optimum.inverse, estimate.gradient)
                / self.stderr[:, None] ** 2
            )
        self.tether = Tether(fits, functional, self.centre, self.stderr)
        if modified:
            self.at_fit = self._canonical(optimum.u, np.arange(len(self.centre)))

    def _canonical(self, u: np.ndarray, rows: np.ndarray) -> Canonical:
        space, (_, _, (data, _), width) = self.fits.space, self.tether.likelihood
        inputs = u, Take(self.fits.optimum.u, rows), Take(data, rows)
        return map_rows(canonical_kernel, (space.layout,), space.templates, *inputs, width=width)

    def _q(
        self, u: np.ndarray, rows: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
    ) -> np.ndarray:
        """The departure of ``phi`` across the surface of constant target, over its standard error.

        The tether adds to the Lagrangian's Hessian only along ``gradient``, which leaves
        ``gradient' adj(hessian) gradient``, the information about the other directions, unchanged.
        """
        fit, here = take(self.at_fit, rows), self._canonical(u, rows)
        across = np.sum(_solve(here.jacobian, gradient) * (here.value - fit.value), 1)
        nuisance = np.sum(gradient * _solve(hessian, gradient), 1)
        log_ratio = (
            _log_size(self.fits.optimum.hessian[rows])
            - 2 * _log_size(fit.jacobian)
            - _log_size(hessian)
            + 2 * _log_size(here.jacobian)
        )
        return across * np.exp(log_ratio / 2) / np.sqrt(nuisance)

    def _root(self, rows: np.ndarray, found: Constrained) -> np.ndarray:
        """``r``, or ``r*``; NaN where it does not exist."""
        root = np.where(found.settled, found.root, np.nan)
        if not self.modified:
            return root
        with np.errstate(all="ignore"):
            q = self._q(found.u, rows, found.gradient, found.hessian)
            return np.where(found.interior, root + np.log(q / root) / root, np.nan)

    def _tethered(
        self,
        rule: int,
        rows: np.ndarray,
        aim: np.ndarray,
        stiffness: np.ndarray,
        starts: np.ndarray,
    ) -> _Point:
        """The constrained maximum reached from the best of ``starts``; NaN if none is."""
        found = self.tether.pulled(rule, rows, aim, stiffness, starts)
        tangent = stiffness[:, None] * _solve(found.hessian, found.gradient)
        tangent = np.where(found.interior[:, None], tangent, 0.0)
        root = self._root(rows, found)
        response = np.abs(np.sum(found.gradient * tangent, 1))
        return _Point(found.u, found.linked, root, found.slope, tangent, found.error, response)

    def _starts(self, rows: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return np.concatenate([guess[:, None], self.tether.usual_starts(rows)], 1)

    def _with_probes(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Add starts all around a stationary point, since a value is taken on each side of it."""
        if not (stationary := self.stationary[rows]).any():
            return starts
        probes = np.repeat(starts[:, :1], self.probes.shape[1], 1)  # repeated starts are dropped
        probes[stationary] = self.probes[np.cumsum(self.stationary)[rows[stationary]] - 1]
        return np.concatenate([starts, probes], 1)

    def _root_by_bisection(self, rows: np.ndarray, linked: np.ndarray) -> np.ndarray:
        """Where ``r`` has no finite slope to follow. It is infinite beyond the target's range."""
        sign = np.where(linked > self.centre[rows], 1.0, -1.0)
        low, high = np.zeros(len(rows)), np.full(len(rows), _LAST_ROOT)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            beyond = sign * (self._linked_where(rows, sign * middle) - linked)
            low, high = np.where(beyond < 0, middle, low), np.where(beyond < 0, high, middle)
            low[np.isnan(beyond)] = np.nan
        return np.asarray(sign * np.where(high == _LAST_ROOT, np.inf, (low + high) / 2))

    def root_at(self, linked: np.ndarray) -> np.ndarray:
        """``r`` or ``r*`` at a value of the linked target for each row."""
        roots = np.full(len(linked), np.nan)
        if len(rows := np.flatnonzero(self.able & self.stationary)):
            roots[rows] = self._root_by_bisection(rows, linked[rows])
        if len(rows := np.flatnonzero(self.able & ~self.stationary)):
            offset, stderr = linked[rows] - self.centre[rows], self.stderr[rows]
            least = np.copysign(np.maximum(np.abs(offset), _GAP * stderr), offset)
            starts = self._starts(rows, self.fits.optimum.u[rows])
            found = self.tether.held(rows, self.centre[rows] + least, starts, Precision(2e-3))
            roots[rows] = found._replace(root=self._root(rows, found)).root_at(linked[rows])
        return roots

    def _solve_with(
        self, rule: int, rows: np.ndarray, goal: np.ndarray, tightness: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values at which the root equals ``goal``, and which need a more accurate rule.

        Newton's method moves the aim, inside a bracket once there is one. After a failed fit the
        aim retreats toward the last one that worked.
        """
        centre, stderr, stiffness = self.centre[rows], self.stderr[rows], self.stiffness[rows]
        stiffness, skipped = tightness * stiffness, np.ones(len(rows), bool)
        result, rough = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
        low, high = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        known, u, tangent = (
            centre.copy(),
            self.fits.optimum.u[rows],
            self.direction[rows] / (1 + 1 / STIFFNESS),
        )
        aim = centre + goal * stderr * (1 + 1 / STIFFNESS)
        failures = np.zeros(len(rows), int)
        in_units = np.isinf(self.functional.link.lower)
        furthest = np.where(in_units, _REACH_IN_STDERRS * stderr, _REACH)
        a = np.arange(len(rows))  # the active ones
        for step in range(_MOST_STEPS):
            offset = aim[a] - centre[a]
            in_gap = np.abs(offset) < _GAP * stderr[a]
            aim[a] = np.where(in_gap, centre[a] + np.copysign(_GAP * stderr[a], offset), aim[a])
            move = tangent[a] * (aim[a] - known[a])[:, None]
            length = np.linalg.norm(move / self.fits.optimum.unit[rows[a]], axis=1, keepdims=True)
            guess = u[a] + np.nan_to_num(move / np.maximum(1.0, length / 1.5))
            starts = self._starts(rows[a], guess) if step == 0 else guess[:, None]
            point = self._tethered(
                rule, rows[a], aim[a], stiffness[a], self._with_probes(rows[a], starts)
            )
            miss = goal[a] - point.root
            worked = np.isfinite(miss) & (point.error <= _ACCURACY)
            linked = point.linked + miss / point.slope
            shortfall = (aim[a] - point.linked) * np.sign(miss)
            at_extreme = (shortfall > _OUT_OF_REACH * stderr[a]) & (not self.modified)
            pinched = (high[a] - low[a] < 1e-4 * stderr[a]) | at_extreme
            found = worked & (
                (np.abs(miss) < 3e-4) | (in_gap & (np.abs(miss) < 3 * _GAP)) | pinched
            )
            endless = (
                worked & (np.abs(point.linked - centre[a]) > furthest[a]) & (miss * offset > 0)
            )
            result[a] = np.where(
                found,
                np.where(pinched, point.linked, linked),
                np.where(endless, np.copysign(np.inf, offset), np.nan),
            )
            rough[a] = (rule != ADAPTIVE) & ~(point.error <= _ACCURACY)
            failures[a] += ~worked
            skipped[a] = ~(endless | (found & (at_extreme | ~pinched | (np.abs(miss) < 1e-3))))

            w = a[worked]
            known[w], u[w], tangent[w] = aim[w], point.u[worked], point.tangent[worked]
            low[a], high[a] = (
                np.where(worked & (miss > 0), aim[a], low[a]),
                np.where(worked & (miss < 0), aim[a], high[a]),
            )
            reach = 2 * np.abs(offset) + stderr[a]
            # The aim's derivative in the root is that of a quadratic profile, or else exact.
            curved = (self.stationary[rows[a]] | (step >= _QUADRATIC_STEPS)) & (not self.modified)
            with np.errstate(divide="ignore"):
                exact = 1 / (point.slope * point.response)
            rate = np.where(curved, exact, 1 / point.slope + point.slope / stiffness[a])
            newton = aim[a] + np.clip(miss * rate, -reach, reach)
            with np.errstate(invalid="ignore"):
                bracketed = np.isfinite(high[a] - low[a])
                halve = bracketed & (
                    ~((newton > low[a]) & (newton < high[a])) | ((step > 5) & (step % 2 == 0))
                )
                newton = np.where(halve, (low[a] + high[a]) / 2, newton)
            aim[a] = np.where(worked, newton, (known[a] + aim[a]) / 2)
            a = a[~(found | endless | rough[a] | (failures[a] > 4))]
            if not len(a):
                break
        # Past a stationary point the profile is not convex, and a weak penalty skips part of it.
        again = skipped & ~rough & self.stationary[rows]
        if again.any() and tightness < _TIGHTEST:
            tighter = self._solve_with(rule, rows[again], goal[again], 10 * tightness)[0]
            result[again] = np.where(np.isnan(tighter), result[again], tighter)
        return result, rough

    def linked_at(self, roots: np.ndarray) -> np.ndarray:
        """``[root, row]``: the linked target at which ``r`` or ``r*`` equals the root."""
        goal = np.repeat(roots, len(self.centre))
        rows = np.tile(np.arange(len(self.centre)), len(roots))
        return self._linked_where(rows, goal).reshape(len(roots), -1)

    def _linked_where(self, rows: np.ndarray, goal: np.ndarray) -> np.ndarray:
        # An estimate that no parameter can move, as with disjoint supports, is its own bound.
        result = np.where((self.stderr[rows] == 0), self.centre[rows], np.nan)
        result = np.where(np.isinf(goal) & (self.able | (self.stderr == 0))[rows], goal, result)
        todo = np.flatnonzero(self.able[rows] & np.isfinite(goal))
        for rule in self.functional.kernel.inner.rules():
            if len(todo):
                result[todo], rough = self._solve_with(rule, rows[todo], goal[todo])
                todo = todo[rough]
        return result


class ProfileLikelihood(IntervalMethod):
    name, likelihood_only, cost = "profile", True, 30.0
    remedy = (
        'The likelihood could not be maximised for some value near a bound. Use "logit" or "bca".'
    )
    _modified = False

    def _profile(self, estimate: TargetEstimate) -> Profile:
        return Profile(estimate, self._modified)

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(self._profile(estimate).linked_at(normal_score(p)))

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        return normal_probability(self._profile(estimate).root_at(linked))


class RStar(ProfileLikelihood):
    name, _modified = "rstar", True
    remedy = (
        "r* does not hold here: the maximum for some value near a bound is not regular, the "
        'target is at a peak or a trough, or the maximum itself is on a boundary. Use "auto".'
    )

    def check(self, estimate: TargetEstimate) -> None:
        check_regular(estimate._fits.space, estimate._fits.data)


def _regular(matrices: np.ndarray) -> np.ndarray:
    return np.isfinite(_log_size(matrices))


def _log_size(matrices: np.ndarray) -> np.ndarray:
    """The log of the absolute determinant."""
    return np.linalg.slogdet(matrices)[1]


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve each system; NaN for a singular one."""
    regular, solutions = _regular(matrices), np.full_like(vectors, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[..., 0]
    return solutions

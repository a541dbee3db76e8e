"""Profile likelihood intervals for any target, and their third-order refinement r*.

``constrained.py`` defines the target ``psi`` and the signed root ``r(psi)``. At the true value
``r`` is standard normal to first order, so the bound that exceeds the target with confidence ``p``
solves ``r(psi) = z_p``, the normal quantile. The modified root

    r* = r + log(q / r) / r

is standard normal to third order, and takes the place of ``r`` in that equation. ``q`` is that of
Fraser, Reid and Wu (1999, A simple general formula for tail probabilities for frequentist and
Bayesian inference); see ``Profile._q`` and ``tangent.py``.

Any penalised fit is a point of the profile. So a bound is found by moving the penalty's centre
until the fit's root is ``z_p`` (``inversion.py``), with one fit for each step. Those fits need
a smooth target, so near a corner or a flat part the bound comes from ``extremes.py``.
"""

from collections.abc import Sequence

import numpy as np

from jssr._errors import InputError
from jssr._estimation.status import Status
from jssr._inference.bounds import delta_stderr, normal_probability, normal_score, unless_degenerate
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.likelihood.constrained import (
    RELATIVE_WEIGHT,
    Constrained,
    ConstrainedFitter,
    Precision,
)
from jssr._inference.likelihood.extremes import extremes
from jssr._inference.likelihood.inversion import Safeguards, Trial, invert_root
from jssr._inference.likelihood.tangent import Canonical, canonical_kernel
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.factors.base import Method
from jssr._model.integration.integral import ADAPTIVE
from jssr._model.layout import ParameterSpace
from jssr._numerics.roots import bisect_on_host
from jssr._runtime.arrays import put, take
from jssr._runtime.batching import Take, map_rows
from jssr._samples.rows import Rows

#: The error allowed in the target's integral. With more, the search is redone by a finer rule.
_TARGET_ERROR = 1e-6
#: A search ends when the root is this near to its goal. Linear extrapolation does the rest.
_ROOT_TOLERANCE = 3e-4
#: Of the fit that gives a p-value, whose root is extrapolated likewise.
_TEST_FIT = Precision(2e-3)
_SAFEGUARDS = Safeguards(
    most_steps=30,
    most_failures=4,
    bisect_from=6,
    growth=2.0,
    narrowest=1e-4,
    bracket_from_estimate=False,
)
#: A bound that is not found in so many steps lies where the profile is far from quadratic.
_QUADRATIC_STEPS = 15
#: A fit starts at most so many of the coordinates' units from the last one, since the tangent that
#: predicts it holds only nearby.
_LONGEST_PREDICTION = 1.5
#: r* is 0/0 at the estimate, so it is not evaluated within this many standard errors of it.
_GAP = 0.03
#: A target that stays this many standard errors short of the penalty's centre is at its own
#: greatest or least value, to within the reciprocal of that number.
_AT_EXTREME = 1e3
#: Near a stationary point, a search that ends at a jump with its root further than this from the
#: goal is repeated with ten times the penalty's weight, up to this multiple of the first.
_JUMP_TOLERANCE, _GREATEST_WEIGHT_FACTOR = 1e-3, 1e3
#: Near a stationary point, the root for a p-value is found by so many bisections from 0 to this,
#: beyond which the normal tail is under 1e-15.
_BISECTIONS, _GREATEST_ROOT = 16, 8.0


def check_regular(space: ParameterSpace, data: Sequence[Rows]) -> None:
    """Raise unless the data are continuous, of fixed size, and on a fixed support, as r* needs."""
    if not any(space.layout.moving):
        space.require(Method.R_STAR, data)
    for label, rows, free, moving in zip(
        space.labels, data, space.layout.slots, space.layout.moving, strict=True
    ):
        if moving:
            raise InputError(
                f'{label}: r* does not hold when a free parameter moves the support. Use "auto".'
            )
        if free and not rows.continuous:
            raise InputError(
                f"{label}: r* needs a continuous sample of fixed size (complete, ranked, type II, "
                "progressive or records), which censoring at set times is not. This "
                f'{rows.kind.name} sample is not known to be one. Use "auto".'
            )


class Profile:
    """The profile likelihood of a target for each data set of a batch of maximum likelihood fits.

    "The root" is ``r*`` if it is ``modified``, and otherwise ``r``.
    """

    def __init__(self, target: TargetEstimate, modified: bool = False) -> None:
        fits, functional, at_fit = target._fits, target._functional, target._at_fit
        self.fits, self.functional, self.modified = fits, functional, modified
        optimum = fits.optimum
        self.psi_hat = at_fit.value
        self.stderr = unless_degenerate(
            delta_stderr(at_fit.gradient, optimum.inverse), optimum.fixed.any(1)
        )
        self.stationary, _, piecewise, self.probes, scale = target._nonlinearity
        #: The rows that need ``extremes``, and those that it can serve alone. A likelihood with a
        #: ridge also needs the penalised fits, which follow that further.
        self.piecewise, self.searchable = np.zeros((2, len(self.psi_hat)), bool)
        if functional.is_users_formula and not modified:
            converged = (optimum.status == Status.CONVERGED) & np.isfinite(self.psi_hat)
            self.piecewise = converged & piecewise
            self.searchable = converged & target._analysis.interior
        if modified:  # r* needs a gradient that accounts for much of the target's change
            too_flat = np.flatnonzero(self.stationary)[self.stderr[self.stationary] < scale / 2]
            self.stderr[too_flat], self.stationary = np.nan, np.zeros_like(self.stationary)
        else:
            self.stderr[self.stationary] = scale
        self.stderr[piecewise & ~self.piecewise & (self.stderr == 0)] = np.nan  # flat, not constant
        worst_status = Status.CONVERGED if modified else Status.BOUNDARY
        self.usable = (optimum.status <= worst_status) & (self.stderr > 0)
        with np.errstate(all="ignore"):
            self.weight = RELATIVE_WEIGHT / self.stderr**2
            #: Along the profile, at the estimate.
            self.du_dpsi = (
                np.einsum("nij,nj->ni", optimum.inverse, at_fit.gradient)
                / self.stderr[:, None] ** 2
            )
        self.fitter = ConstrainedFitter(fits, functional, self.psi_hat, self.stderr)
        if modified:
            self.phi_hat = self._phi(optimum.u, np.arange(len(self.psi_hat)))

    def _phi(self, u: np.ndarray, rows: np.ndarray) -> Canonical:
        space, (_, _, (data, _), width) = self.fits.space, self.fitter.likelihood
        inputs = u, Take(self.fits.optimum.u, rows), Take(data, rows)
        return map_rows(canonical_kernel, (space.layout,), space.templates, *inputs, width=width)

    def _q(self, rows: np.ndarray, fit: Constrained) -> np.ndarray:
        """The change in the canonical parameter across the constraint, over its standard error.

        With ``g`` the gradient of ``psi``, ``J`` the Jacobian of ``phi``, ``H`` the Lagrangian's
        Hessian and ``j`` the observed information, and with hats at the estimate,

            q = (J^-1 g)' (phi - phi_hat) |J| / |J_hat| sqrt(|j_hat| / (|H| g' H^-1 g)).

        ``|H| g' H^-1 g`` is the information about the nuisance parameters. The penalty adds to
        ``H`` only a multiple of ``g g'``, which leaves that unchanged, so its Hessian will do.
        """
        phi_hat, phi = take(self.phi_hat, rows), self._phi(fit.u, rows)
        change = np.sum(_solve(phi.jacobian, fit.gradient) * (phi.value - phi_hat.value), 1)
        variance = np.sum(fit.gradient * _solve(fit.hessian, fit.gradient), 1)
        log_ratio = (
            _log_determinant(self.fits.optimum.hessian[rows])
            - 2 * _log_determinant(phi_hat.jacobian)
            - _log_determinant(fit.hessian)
            + 2 * _log_determinant(phi.jacobian)
        )
        return change * np.exp(log_ratio / 2) / np.sqrt(variance)

    def _root(self, rows: np.ndarray, fit: Constrained) -> np.ndarray:
        """The root at a constrained fit; NaN where it does not exist."""
        r = np.where(fit.converged, fit.root, np.nan)
        if not self.modified:
            return r
        with np.errstate(all="ignore"):
            return np.where(fit.interior, r + np.log(self._q(rows, fit) / r) / r, np.nan)

    def _with_probes(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Add starts all around a stationary point, as the target has each value on two sides."""
        if not (stationary := self.stationary[rows]).any():
            return starts
        probes = np.repeat(starts[:, :1], self.probes.shape[1], 1)  # repeated starts are dropped
        probes[stationary] = self.probes[np.cumsum(self.stationary)[rows[stationary]] - 1]
        return np.concatenate([starts, probes], 1)

    def _root_by_bisection(self, rows: np.ndarray, linked: np.ndarray) -> np.ndarray:
        """``r`` by inverting the bounds, for an irregular target, whose ``r'`` may be infinite.

        It is infinite for a value that the target never takes.
        """
        sign = np.where(linked > self.psi_hat[rows], 1.0, -1.0)
        low, high = bisect_on_host(
            lambda size: sign * (self._bounds(rows, sign * size) - linked),
            np.zeros(len(rows)),
            np.full(len(rows), _GREATEST_ROOT),
            _BISECTIONS,
        )
        return np.asarray(sign * np.where(high == _GREATEST_ROOT, np.inf, (low + high) / 2))

    def root_at(self, linked: np.ndarray) -> np.ndarray:
        """The root at ``psi = linked``, for each data set."""
        roots = np.full(len(linked), np.nan)
        irregular = (self.usable & self.stationary) | self.piecewise
        if len(rows := np.flatnonzero(self.usable & ~irregular)):
            offset, gap = linked[rows] - self.psi_hat[rows], _GAP * self.stderr[rows]
            goal = self.psi_hat[rows] + np.copysign(np.maximum(np.abs(offset), gap), offset)
            starts, _ = self.fitter.multistart(rows, self.fits.optimum.u[rows])
            fit = self.fitter.at(rows, goal, starts, _TEST_FIT)
            roots[rows] = fit._replace(root=self._root(rows, fit)).root_at(linked[rows])
            irregular[rows] = np.isnan(roots[rows]) & self.searchable[rows]
        if len(rows := np.flatnonzero(irregular)):
            roots[rows] = self._root_by_bisection(rows, linked[rows])
        return roots

    def _bounds_by_rule(
        self, rule: int, rows: np.ndarray, goal: np.ndarray, weight_factor: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """``_bounds`` by one rule of integration, and the searches for which it is too rough."""
        psi_hat, stderr, stationary = self.psi_hat[rows], self.stderr[rows], self.stationary[rows]
        weight, unit = weight_factor * self.weight[rows], self.fits.optimum.unit[rows]
        # Each fit starts on the tangent, du/dc, at the last one that succeeded: at first the
        # estimate. On a quadratic profile, the centre c moves further than psi by this factor.
        dc_dpsi = 1 + 1 / RELATIVE_WEIGHT
        last_centre, last_u = psi_hat.copy(), self.fits.optimum.u[rows]
        last_tangent = self.du_dpsi[rows] / dc_dpsi
        too_rough, at_extreme = np.zeros((2, len(rows)), bool)

        def starts_at(active: np.ndarray, centre: np.ndarray, step: int) -> np.ndarray:
            change = last_tangent[active] * (centre - last_centre[active])[:, None]
            length = np.linalg.norm(change / unit[active], axis=1, keepdims=True)
            change = np.nan_to_num(change / np.maximum(1.0, length / _LONGEST_PREDICTION))
            guess = last_u[active] + change
            starts = self.fitter.multistart(rows[active], guess)[0] if step == 0 else guess[:, None]
            return self._with_probes(rows[active], starts)

        def evaluate(active: np.ndarray, centre: np.ndarray, step: int) -> Trial:
            offset, gap = centre - psi_hat[active], _GAP * stderr[active]
            in_gap = np.abs(offset) < gap
            centre = np.where(in_gap, psi_hat[active] + np.copysign(gap, offset), centre)
            starts = starts_at(active, centre, step)
            fit = self.fitter.penalised(rule, rows[active], centre, weight[active], starts)
            accurate = fit.error <= _TARGET_ERROR
            too_rough[active] = ~accurate & (rule != ADAPTIVE)
            fit = fit._replace(root=np.where(accurate, self._root(rows[active], fit), np.nan))

            miss = goal[active] - fit.root
            succeeded = np.isfinite(miss)
            tangent = weight[active, None] * _solve(fit.hessian, fit.gradient)
            tangent = np.where(fit.interior[:, None], tangent, 0.0)
            latest = take((centre, fit.u, tangent), succeeded)
            put((last_centre, last_u, last_tangent), active[succeeded], latest)

            # c = psi + r r' / w. So dc/dr is 1 / r' + r' / w if r is linear in psi, as it is on a
            # quadratic profile. Otherwise the tangent gives dpsi/dc exactly.
            derivative, dpsi_dc = fit.root_derivative, np.abs(np.sum(fit.gradient * tangent, 1))
            curved = (stationary[active] | (step >= _QUADRATIC_STEPS)) & (not self.modified)
            dc_dr = np.where(
                curved, 1 / (derivative * dpsi_dc), 1 / derivative + derivative / weight[active]
            )

            shortfall = (centre - fit.linked) * np.sign(miss)
            at_extreme[active] = (shortfall > _AT_EXTREME * stderr[active]) & (not self.modified)
            # No fit is made inside the gap, so a bound there is extrapolated from its edge.
            converged = np.abs(miss) < np.where(in_gap, 3 * _GAP, _ROOT_TOLERANCE)
            return Trial(centre, fit, dc_dr, converged | at_extreme[active] | too_rough[active])

        first_centre = psi_hat + goal * stderr * dc_dpsi
        fit, at_jump = invert_root(self.fitter, rows, goal, first_centre, evaluate, _SAFEGUARDS)
        miss = goal - fit.root
        correction = np.where(at_jump | at_extreme, 0.0, miss / fit.root_derivative)
        bounds = np.where(np.isnan(miss), np.nan, fit.linked + correction)

        # Past a stationary point the profile is not concave, and a weak penalty skips part of it.
        skipped = np.isnan(miss) | (at_jump & (np.abs(miss) >= _JUMP_TOLERANCE))
        retried = skipped & stationary & ~too_rough
        if retried.any() and weight_factor < _GREATEST_WEIGHT_FACTOR:
            better, _ = self._bounds_by_rule(rule, rows[retried], goal[retried], 10 * weight_factor)
            bounds[retried] = np.where(np.isnan(better), bounds[retried], better)
        return bounds, too_rough

    def _bounds(self, rows: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The ``psi`` at which the root equals ``goal``, for each of ``rows``; NaN on failure."""
        # An estimate that no parameter can change, as with disjoint supports, is its own bound.
        constant = self.stderr[rows] == 0
        bounds = np.where(constant, self.psi_hat[rows], np.nan)
        bounds = np.where(np.isinf(goal) & (self.usable[rows] | constant), goal, bounds)
        by_penalty = self.usable & ~(self.piecewise & self.searchable)
        todo = np.flatnonzero(by_penalty[rows] & np.isfinite(goal))
        for rule in self.functional.kernel.inner.rules():
            if len(todo):
                bounds[todo], too_rough = self._bounds_by_rule(rule, rows[todo], goal[todo])
                todo = todo[too_rough]
        # A fit may also have failed at a corner that was not found, or that lies further out.
        wanted = self.piecewise[rows] | (self.searchable[rows] & np.isnan(bounds))
        if len(todo := np.flatnonzero(wanted & np.isfinite(goal) & (goal != 0))):
            outward = np.sign(goal[todo])
            searched = extremes(self.fits, self.functional, rows[todo], goal[todo])
            outermost = outward * np.fmax(outward * searched, outward * bounds[todo])
            bounds[todo] = np.where(np.isnan(searched), np.nan, outermost)
        bounds = np.where(wanted & (goal == 0), self.psi_hat[rows], bounds)
        return bounds

    def linked_at(self, roots: np.ndarray) -> np.ndarray:
        """``[root, row]``: the ``psi`` at which each data set's root equals each of ``roots``."""
        goal = np.repeat(roots, len(self.psi_hat))
        rows = np.tile(np.arange(len(self.psi_hat)), len(roots))
        return self._bounds(rows, goal).reshape(len(roots), -1)


class ProfileLikelihood(IntervalMethod):
    """``"profile"``: the bounds at which ``r`` equals the normal quantiles."""

    name, likelihood_only, cost = "profile", True, 30.0
    remedy = (
        'The likelihood could not be maximised for some value near a bound. Use "logit" or "bca".'
    )
    _modified = False

    def bounds(self, estimate: TargetEstimate, p: np.ndarray) -> np.ndarray:
        return estimate.link.inverse(Profile(estimate, self._modified).linked_at(normal_score(p)))

    def cdf(self, estimate: TargetEstimate, linked: np.ndarray) -> np.ndarray:
        return normal_probability(Profile(estimate, self._modified).root_at(linked))


class RStar(ProfileLikelihood):
    """``"rstar"``: the bounds at which ``r*`` equals the normal quantiles."""

    name, _modified, _needs_gradient = "rstar", True, True
    remedy = (
        "r* does not hold here: the maximum for some value near a bound is not regular, the "
        "target is at a peak, a trough or a flat part, or the maximum itself is on a boundary. "
        'Use "auto".'
    )

    def check(self, estimate: TargetEstimate) -> None:
        check_regular(estimate._fits.space, estimate._fits.data)


def _log_determinant(matrices: np.ndarray) -> np.ndarray:
    """The log of each absolute determinant."""
    return np.linalg.slogdet(matrices)[1]


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve each linear system; NaN for a singular one."""
    regular, solutions = np.isfinite(_log_determinant(matrices)), np.full_like(vectors, np.nan)
    solutions[regular] = np.linalg.solve(matrices[regular], vectors[regular, :, None])[..., 0]
    return solutions

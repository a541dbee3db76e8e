"""The inverse of the signed root: the constrained fit at which ``r`` equals a goal.

The search is Newton's method, safeguarded by bisection, in a variable ``x`` with which ``r``
increases and which equals ``psi_hat`` at the estimate. For the calibrated interval ``x`` is the
target's own value. For the profile it is the penalty's centre, so that each step is a single
penalised fit. Each step is

    x <- x + (goal - r) dx/dr,

limited in length. Once ``r`` has been seen on both sides of the goal, a step that would leave that
bracket goes to its middle instead. After a fit that fails, ``x`` goes halfway back to the last one
that succeeded.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jssr._inference.likelihood.constrained import Constrained, ConstrainedFitter
from jssr._runtime.arrays import put

#: If ``r`` is short of its goal this far from the estimate, the bound is infinite. The first is for
#: a log or logit scale. The second, in standard errors, is for a target in the data's own units.
_FURTHEST, _FURTHEST_IN_STDERRS = 100.0, 1e8


class Safeguards(NamedTuple):
    """The limits of a search."""

    most_steps: int
    most_failures: int  # of fits, after which one more ends the search
    #: From this step on, every other one bisects the bracket, in case Newton's method is creeping.
    bisect_from: int
    #: No step is longer than a standard error plus this multiple of ``|x - psi_hat|``.
    growth: float
    #: If a bracket of so many standard errors holds no solution, ``r`` jumps over the goal there.
    narrowest: float
    #: Whether the estimate is one end of the first bracket. ``r`` is 0 there, but ``r*`` is not.
    bracket_from_estimate: bool


class Trial(NamedTuple):
    """One step's result for each search that is still active."""

    x: np.ndarray  # where the fit was made, which may be a little off the ``x`` that was asked for
    fit: Constrained  # its root is NaN if it failed
    dx_dr: np.ndarray
    final: np.ndarray  # whether the search ends here: it has converged, or is to be given up


#: Makes the fits, given the indices of the active searches, their ``x``, and the step's number.
Evaluate = Callable[[np.ndarray, np.ndarray, int], Trial]


@np.errstate(all="ignore")
def invert_root(
    fitter: ConstrainedFitter,
    rows: np.ndarray,
    goal: np.ndarray,
    start: np.ndarray,
    evaluate: Evaluate,
    safeguards: Safeguards,
) -> tuple[Constrained, np.ndarray]:
    """Solve ``r = goal`` from ``x = start``, with one search for each of ``rows``.

    Returns:
        Each search's last fit, and whether that lies at a jump of ``r`` over the goal. The fit's
        ``linked`` is infinite if ``r`` never reaches the goal, and its root is NaN if the search
        failed.
    """
    psi_hat, scale, count = fitter.psi_hat[rows], fitter.scale[rows], len(rows)
    has_units = np.isinf(fitter.functional.link.lower)
    furthest = np.where(has_units, _FURTHEST_IN_STDERRS * scale, _FURTHEST)
    low = np.where(safeguards.bracket_from_estimate & (goal > 0), psi_hat, -np.inf)
    high = np.where(safeguards.bracket_from_estimate & (goal < 0), psi_hat, np.inf)
    x, last_success, failures = start.copy(), psi_hat.copy(), np.zeros(count, int)
    dx_dr, active = np.zeros(count), np.arange(count)
    final, at_jump, unbounded = np.zeros((3, count), bool)
    for step in range(safeguards.most_steps):
        trial = evaluate(active, x[active], step)
        if step == 0:
            fit = trial.fit
        put((x, fit, dx_dr, final), active, tuple(trial))

        # The arithmetic covers every search, but only the active ones record their ending.
        miss, offset = goal - fit.root, x - psi_hat
        succeeded = np.isfinite(miss)
        unsolved = succeeded & ~final
        at_jump[active] = (unsolved & (high - low < safeguards.narrowest * scale))[active]
        too_far = (np.abs(fit.linked - psi_hat) > furthest) & (miss * offset > 0)
        unbounded[active] = (unsolved & ~at_jump & too_far)[active]
        failures += ~succeeded
        ended = final | at_jump | unbounded | (failures > safeguards.most_failures)
        if not len(active := active[~ended[active]]):
            break

        last_success = np.where(succeeded, x, last_success)
        low = np.where(succeeded & (miss > 0), x, low)
        high = np.where(succeeded & (miss < 0), x, high)
        longest = safeguards.growth * np.abs(offset) + scale
        newton = x + np.clip(miss * dx_dr, -longest, longest)
        inside = (newton > low) & (newton < high)
        bisection_due = step >= safeguards.bisect_from and step % 2 == 0
        bisect = np.isfinite(high - low) & (~inside | bisection_due)
        onward = np.where(bisect, (low + high) / 2, newton)
        x = np.where(succeeded, onward, (last_success + x) / 2)
    fit.root[~(final | at_jump | unbounded)] = np.nan
    fit.linked[unbounded] = np.copysign(np.inf, fit.linked - psi_hat)[unbounded]
    return fit, at_jump

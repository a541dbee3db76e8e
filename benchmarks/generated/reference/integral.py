"""Expectations by Gauss-Legendre rules on panels, which are halved until two rules agree."""

from collections.abc import Callable

import numpy as np

from benchmarks.generated.reference.laws import Law

#: A thousand times finer than the tolerance for R.
TOLERANCE = 1e-11
#: The tail probabilities at which panels start: a decade each where they matter, then coarser.
_TAILS = np.concatenate([[0.5, 0.3], 10.0 ** -np.r_[1:30, 30:301:6]])
_RULES = [np.polynomial.legendre.leggauss(nodes) for nodes in (11, 20)]


class Inaccurate(ArithmeticError):
    """The reference cannot vouch for its own answer."""


def _knots(law: Law) -> np.ndarray:
    return np.concatenate([law.ppf(_TAILS), law.isf(_TAILS), law.breaks, [law.lower, law.upper]])


def _panels(law: Law, function: Callable, knots: np.ndarray, rule: tuple) -> tuple:
    """The integral of function x density over each panel, and the doubt from any mass it misses.

    The density is scaled to the panel's exact probability, unless that is a difference that
    cancels. This keeps the mass that lies within rounding of an end where the density is infinite.
    """
    left, right = knots[:-1], knots[1:]
    half = (right - left)[:, None] / 2
    x = left[:, None] + half * (1 + rule[0])
    weights = law.pdf(x) * half * rule[1]
    mass, total = law.probability(left, right), weights.sum(1)
    usable = np.isfinite(total) & (total > 0)
    shares = np.where(usable[:, None], weights / total[:, None], rule[1] / 2)
    tail = np.minimum(law.cdf(right), law.sf(left))
    exact = ~usable | (mass > 1e-3 * tail)
    values = function(x) + np.zeros_like(x)
    effect = np.where(exact, np.ptp(values, 1), np.abs(values).max(1))
    missed = np.where(usable & (np.abs(mass - total) > 1e-12 * tail), abs(mass - total), 0) * effect
    return np.where(exact, mass, total) * (shares * values).sum(1), np.nan_to_num(missed)


def expectation(law: Law, function: Callable, *others: Law) -> float:
    """E function(X), for a function that is smooth between the quantiles of the other laws."""
    knots = np.unique(np.concatenate([_knots(each) for each in (law, *others)]))
    knots = knots[(knots >= law.lower) & (knots <= law.upper) & (np.abs(knots) < 1e300)]
    with np.errstate(all="ignore"):
        for _ in range(60):
            (coarse, _), (fine, missed) = (_panels(law, function, knots, rule) for rule in _RULES)
            errors, allowed = (
                np.abs(coarse - fine) + missed,
                TOLERANCE * np.abs(fine).sum() + 1e-300,
            )
            if errors.sum() <= allowed:
                return float(fine.sum())
            rough = errors > allowed / len(errors)
            left, right = knots[:-1][rough], knots[1:][rough]
            geometric = np.sqrt(left) * np.sqrt(right)
            middles = np.where((left > 0) & (right > 4 * left), geometric, (left + right) / 2)
            knots = np.union1d(knots, middles)
            if len(knots) > 50_000:
                break
    raise Inaccurate(f"The integral {fine.sum():.12g} is uncertain by {errors.sum():.2g}.")

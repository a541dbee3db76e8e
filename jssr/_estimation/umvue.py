"""The uniformly minimum variance unbiased estimator for a pair of one exponential type.

If ``-log S`` is a common known function ``G`` times each side's free parameter, ``G(X)`` is an
exponential, shifted if the family is truncated. Given the total time on test ``V`` of ``n``
failures, the least of ``j`` units is distributed as ``V Beta(1, n - 1) / j``, and the chance that
it exceeds such a stress estimates ``E[S(Y)**j]``. A system's R is a sum of those. With ``-log F``
in place of ``-log S``, the same holds for ``E[F(Y)**j]``. For one component and exponential samples
this is the estimator of Tong (1974).
"""

import decimal
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._estimation.estimate import Estimates, estimate
from jssr._estimation.status import succeeded
from jssr._estimation.time_on_test import GAMMA_SAMPLES, has_gamma_total, leaving
from jssr._model.layout import ParameterSpace
from jssr._model.links import LOGIT
from jssr._model.recognition import (
    ExponentialType,
    axis_of,
    exponential_type,
    has_one_parameter,
    hazards,
)
from jssr._model.systems import SINGLE, System
from jssr._model.targets import Target
from jssr._runtime.arrays import Array, take
from jssr._samples.rows import Rows

#: A Gauss-Legendre rule. The integrand is smooth and its range is cut short, so one rule serves.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_INSTEAD = 'Use jssr.fit with method="mle".'
#: R is an alternating sum with a term for each component, whose cost and cancellation grow with
#: their number.
_MOST_COMPONENTS = 200
#: A model is refused if none of so many data sets confirms it. A few may have no fit.
_TRIAL_ROWS = 16
#: The error of one term in floating point, and the relative error allowed in R and in 1 - R.
_ROUNDING, _ACCURACY = 1e-14, 1e-8
#: The decimal digits that are kept beyond the size of the coefficients, which cancel.
_GUARD_DIGITS = 40
#: An estimate below this is taken as 0, since it may be the rounding error of the decimal sum.
_DECIMAL_ZERO = 1e-30


class _Side(NamedTuple):
    """One sample's sufficient statistics, in a unit of ``G`` that is common to both sides."""

    total: Array
    lead: Array  # how far its support begins before the other's, or 0
    failures: Array


def _no_such_form(part: ParameterSpace) -> InputError:
    return InputError(
        f"{part.labels[0]}: the UMVUE needs one free parameter that multiplies log S or log F, as "
        f"in an Exponential or a Weibull whose shape is known, and {part.templates[0]!r} has no "
        f"such form. {_INSTEAD}"
    )


def _parts(space: ParameterSpace) -> list[ParameterSpace]:
    """The strength and the stress, if each has one free parameter of its own."""
    parts = [part.space for part in space.parts()]
    if len(space.templates) != 2 or len(parts) != 2 or space.layout.strengths != 1:
        raise InputError(
            "The UMVUE is for one strength and one stress that share no parameter and have no "
            f"copula. {_INSTEAD}"
        )
    for part in itertools.filterfalse(has_one_parameter, parts):
        raise _no_such_form(part)
    return parts


def _exponential_type(fits: Estimates, lower: bool) -> ExponentialType:
    """Test both sides for exponential type, at the values of both samples, the strength's first."""
    pooled = np.hstack([rows.terms.x for rows in fits.data])
    return exponential_type(_parts(fits.space), lower, fits.optimum.u, pooled)


def _is_of_lower_tail(fits: Estimates) -> bool:
    """Whether it is ``log F`` that the sides have in common. It raises if they have neither."""
    forms = []
    for lower in (False, True):
        forms.append(_exponential_type(fits, lower))
        if forms[-1].common.any():
            return lower
    for side, part in enumerate(_parts(fits.space)):
        if not any(form.each[side].any() for form in forms):
            raise _no_such_form(part)
    raise InputError(
        "The UMVUE needs sides whose log S, or whose log F, differ only by a factor, as do "
        "Weibulls with a common shape. {!r} and {!r} do not. ".format(*fits.space.templates)
        + _INSTEAD
    )


def _as_like_components(target: Target) -> System:
    if not isinstance(target, System) or target.stages != 1:
        raise InputError(
            "The UMVUE is for one component, or a system of like components under one stress, and "
            f"not for {target!r}. {_INSTEAD}"
        )
    if target._count() > _MOST_COMPONENTS:
        raise InputError(
            f"The UMVUE takes at most {_MOST_COMPONENTS} components, and {target!r} has more. "
            f"{_INSTEAD}"
        )
    return target


def check_umvue(space: ParameterSpace, data: Sequence[Rows], target: Target = SINGLE) -> None:
    """Raise unless the UMVUE is known for this model, these kinds of sample and this target."""
    _parts(space)
    space.functional(_as_like_components(target))
    trial = estimate(space, [rows[:_TRIAL_ROWS] for rows in data])
    if succeeded(trial.optimum.status).any():
        lower = _is_of_lower_tail(trial)
    else:  # there will be no estimate, but the kind of sample may be the reason
        lower = all(has_gamma_total(rows, True) for rows in data)
    for label, rows in zip(space.labels, data, strict=True):
        if not has_gamma_total(rows, lower):
            raise InputError(
                f"{label}: the UMVUE for this family needs {GAMMA_SAMPLES[lower]}, which this "
                f"{rows.kind.name} sample is not. {_INSTEAD}"
            )


def _sides(fits: Estimates, lower: bool, form: ExponentialType) -> tuple[_Side, _Side]:
    """The sufficient statistics of the strength and of the stress.

    They do not depend on the fit, which only puts the formulas where they are accurate.
    """
    parts, width = _parts(fits.space), fits.data[0].terms.x.shape[1]
    starts = [axis_of(part.templates[0])[lower] for part in parts]
    later = min(starts) if lower else max(starts)
    totals, leads = [], []
    for n, columns in enumerate((slice(width), slice(width, None))):
        cumulative = form.observed[n].cumulative[:, columns]
        totals.append(np.sum(leaving(fits.data[n], lower) * cumulative, 1))
        leads.append(np.zeros(len(cumulative)))
        if starts[n] != later:
            u, x = fits.optimum.u[:, n, None], np.full((len(cumulative), 1), later)
            leads[n] = hazards(parts[n], lower, u, x).cumulative[:, 0]
    # The hazards are compared at the value where both are most accurate.
    first, second = form.observed
    log_ratios = first.log_rate - second.log_rate
    errors = np.fmin(first.tolerance + second.tolerance, 1.0)
    best = np.argmin(np.where(np.isfinite(log_ratios), errors, np.inf), 1)
    units = 1.0, np.exp(np.clip(log_ratios[np.arange(len(best)), best], -300, 300))
    strength, stress = (
        _Side(unit * total, unit * lead, rows.terms.density.sum(1))
        for unit, total, lead, rows in zip(units, totals, leads, fits.data, strict=True)
    )
    return strength, stress


def _coefficients(system: System, lower: bool) -> list[Fraction]:
    """The coefficients of R as a polynomial in one component's ``S``, or ``F`` if ``lower``."""
    signature = system._signature()[:: -1 if lower else 1]
    differences, coefficients = [Fraction(share) for share in signature], []
    for power in range(len(signature)):
        coefficients.append(math.comb(len(signature) - 1, power) * differences[0])
        differences = [b - a for a, b in itertools.pairwise(differences)]
    return coefficients


def _by_quadrature(first: Array, n: Array, second: Array, m: Array) -> Array:
    """``P(first Beta(1, n - 1) > second Beta(1, m - 1))``."""
    # The integrand falls at least this fast, so the range can be cut where it is below exp(-40).
    length = np.minimum(np.minimum(first, second), 40 / ((n - 1) / first + (m - 2) / second))
    t = length[:, None] * (_NODES + 1) / 2
    logs = (m - 2)[:, None] * np.log1p(-t / second[:, None])
    logs += (n - 1)[:, None] * np.log1p(-t / first[:, None])
    return length / 2 * (m - 1) / second * np.sum(np.exp(logs) * _WEIGHTS, 1)


def _by_binomial_sum(first: Array, n: Array, second: Array, m: Array) -> Array:
    """``P(first Beta(1, n - 1) > second Beta(1, m - 1))``, in decimal arithmetic.

    For ``second <= first`` it is the mean of ``(m - 1) / (m - 1 + B)``, where ``B`` is binomial
    with ``n - 1`` trials and chance ``1 - second / first``.
    """

    def probability(first: Array, n: int, second: Array, m: int) -> Array:
        if second > first:
            return 1 - probability(second, m, first, n)
        ratio, term, total = second / first, decimal.Decimal(1), 0
        for i in range(n):
            total = total * (1 - ratio) + term * (m - 1) / (m - 1 + i)
            term *= ratio * (n - 1 - i) / (i + 1)
        return total

    rows = zip(first, map(int, n), second, map(int, m), strict=True)
    return np.array([probability(*row) for row in rows], object)


def _sum_of_powers(
    coefficients: Sequence[Array], strength: _Side, stress: _Side, exceeds: Callable[..., Array]
) -> Array:
    """The sum of ``coefficients[j]`` times the UMVUE of ``E[S(Y)**j]``, in floats or decimals.

    ``exceeds`` compares what is left of the two totals once both supports have begun.
    """
    n, m = strength.failures, stress.failures
    second = np.maximum(stress.total - stress.lead, 0 * stress.total)
    reaches, total = (second / stress.total) ** (m - 1), coefficients[0]
    for j, coefficient in enumerate(coefficients[1:], 1):
        if coefficient:
            first = np.maximum(strength.total - j * strength.lead, 0 * strength.total)
            both = np.flatnonzero((first > 0) & (second > 0))
            chance = (first / strength.total) ** (n - 1)
            chance[both] *= exceeds(first[both] / j, n[both], second[both], m[both])
            total = total + coefficient * (1 - reaches + reaches * chance)
    return total


@np.errstate(all="ignore")
def umvue_from(fits: Estimates, target: Target = SINGLE) -> np.ndarray:
    """The estimate for each row that was fitted.

    It is NaN where a side has fewer than two failures, or the exponential type is not confirmed.
    """
    system = _as_like_components(target)
    for lower in (False, True):
        if all(has_gamma_total(rows, lower) for rows in fits.data):
            form = _exponential_type(fits, lower)
            if form.common.any():
                return _estimates(fits, system, lower, form)
    return np.full(len(fits.optimum.u), np.nan)


def _estimates(fits: Estimates, system: System, lower: bool, form: ExponentialType) -> np.ndarray:
    exact, sides = _coefficients(system, lower), _sides(fits, lower, form)
    usable = succeeded(fits.optimum.status) & form.common
    for side in sides:
        usable &= (side.failures > 1) & (side.total > 0) & np.isfinite(side.total)
    estimates = _sum_of_powers(list(map(float, exact)), *sides, _by_quadrature)
    estimates, size = np.where(usable, estimates, np.nan), float(sum(map(abs, exact)))
    if sum(map(bool, exact[1:])) == 1:
        return np.clip(estimates, 0.0, 1.0)
    # The terms alternate in sign. Rows in which they cancel too far are summed again in decimals.
    smaller_chance = np.minimum(np.abs(estimates), np.abs(1 - estimates)).clip(0, 1)
    is_accurate = size * _ROUNDING < _ACCURACY * smaller_chance
    if len(rows := np.flatnonzero(usable & ~is_accurate)):
        with decimal.localcontext(decimal.Context(_GUARD_DIGITS + round(math.log10(size)))):
            decimals = np.frompyfunc(decimal.Decimal, 1, 1)
            strength, stress = (_Side(*map(decimals, take(side, rows))) for side in sides)
            coefficients = [decimal.Decimal(c.numerator) / c.denominator for c in exact]
            estimates[rows] = _sum_of_powers(coefficients, strength, stress, _by_binomial_sum)
    return np.where(np.abs(estimates) < _DECIMAL_ZERO, 0.0, estimates)


def umvue_of(space: ParameterSpace, data: Sequence[Rows], target: Target = SINGLE) -> np.ndarray:
    """Fit each row by maximum likelihood, and return its UMVUE."""
    return umvue_from(estimate(space, data), target)


def linked_umvue(fits: Estimates, target: Target = SINGLE, sign: float = 1.0) -> np.ndarray:
    """The logit of the UMVUE, for a bootstrap; with ``sign`` -1, that of its complement."""
    return sign * LOGIT(umvue_from(fits, target))

"""What jssr is asked in a case, and what the reference says that it should answer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import jssr
from benchmarks.generated.cases import TAILS, Case, Side, landmarks
from benchmarks.generated.coordinates import Coordinates
from benchmarks.generated.reference import estimation, targets
from benchmarks.generated.reference.laws import Law

#: The documented accuracy of R and of 1 - R, which other values are held to as well.
RELATIVE = 1e-8
#: By the manual, a formula that cancels may give a tail with this relative error before it is NaN.
#: That is allowed only in its own methods, and only as far as a few roundings of 1 explain it.
LOST_TAIL, ROUNDING = 1e-3, 16 * np.finfo(float).eps
#: How far a criterion may be from its optimum: at a regular one, and by the manual at a boundary.
SHORTFALL = {"converged": 1e-6, "boundary": 1e-4}
#: For a standard error, which also moves with the estimate's distance from the exact maximum.
STANDARD_ERROR = 1e-4
#: Below this, doubles lose digits to underflow, and the reference's integrals leave out the tails.
UNDERFLOW = 1e-290

_NO_MEAN = r"\bmean|moment|heavy"


class Check(NamedTuple):
    """``ask()`` should give ``expected``, within ``tolerance`` times it or ``size``.

    With a ``cause`` there is no finite answer, and a refusal must match that pattern.
    """

    label: str
    ask: Callable[[], Any]
    expected: Any
    size: float = 0.0
    tolerance: Any = RELATIVE
    cause: str | None = None


def _laws(case: Case) -> list[Law | float]:
    return [side.law() if isinstance(side, Side) else side for side in case.sides]


def _distribution(side: Side | float) -> Any:
    if not isinstance(side, Side):
        return side
    return side.family.build(**{n: v for n, v in side.params.items() if n not in side.free})


def _sample(side: Side | float) -> Any:
    data = side.data if isinstance(side, Side) else None
    return data and getattr(jssr, data.kind)(**data.arguments)


def _both(case: Case, convert: Callable) -> dict[str, Any]:
    strength, *stresses = map(convert, case.sides)
    return {"strength": strength, "stress": stresses if len(stresses) > 1 else stresses[0]}


def _target(case: Case) -> Any:
    return case.target and getattr(jssr, case.target)(**case.options)


def _value(case: Case, laws: list[Law | float]) -> Any:
    return targets.TARGETS[case.target](*laws, **case.options)


def _size(law: Law) -> float:
    """On the whole line a quantile or a mean may be near 0, so its error is set against this."""
    return law.spread() if law.lower < 0 else 0.0


def _methods(case: Case) -> Iterator[Check]:
    side, law = case.sides[0], case.sides[0].law()
    x = np.resize(landmarks(law), 2 * len(TAILS))  # one shape, for one compilation

    def ask(method: str, *arguments: np.ndarray) -> Callable:
        return lambda: getattr(_distribution(side), method)(*arguments)

    def tolerance(tails: np.ndarray) -> np.ndarray:
        return RELATIVE + side.family.cancels * np.minimum(LOST_TAIL, ROUNDING / tails)

    if case.plan.question == "mean":
        mean = targets.mean(law)
        cause = None if np.isfinite(mean) else _NO_MEAN
        yield Check("mean", ask("mean"), mean, _size(law), cause=cause)
    for method in case.plan.methods:
        if method in ("ppf", "isf"):
            at, tails, size = TAILS, TAILS, _size(law)
        else:
            at, tails, size = x, np.minimum(law.cdf(x), law.sf(x)), float(method == "logpdf")
        yield Check(method, ask(method, at), getattr(law, method)(at), size, tolerance(tails))


def _of_target(case: Case, laws: list, value: Callable, complement: Callable) -> Iterator[Check]:
    # An illegal family has no right value, so the reference is not asked for one.
    expected = (np.nan, np.nan) if case.family.cause else _value(case, laws)
    if isinstance(expected, tuple):
        yield Check("R", value, expected[0])
        yield Check("1 - R", complement, expected[1])
    elif np.isfinite(expected):
        yield Check(case.target, value, expected, _size(laws[0]) * (case.target == "Quantile"))
    else:
        yield Check(case.target, value, expected, cause=_NO_MEAN)


def _known(case: Case) -> Iterator[Check]:
    def ask(function: Callable) -> Callable:
        return lambda: function(**_both(case, _distribution), system=_target(case))

    return _of_target(case, _laws(case), ask(jssr.reliability), ask(jssr.failure_probability))


def _optimum(case: Case, fit: Any, space: Coordinates, criterion: Callable) -> Check:
    """The criterion at jssr's estimate, against the least that the reference finds."""
    estimate, truth = space.of(fit.params), space.truth()
    reached = criterion(estimate)
    least = estimation.minimum(criterion, [estimate], step=0.01)[1]
    if case.family.one_optimum:
        starts = truth + np.random.default_rng(case.number).normal(0, 0.5, (2, len(truth)))
        best, value = estimation.minimum(criterion, [truth, *starts], step=0.2)
        if estimation.principal_steps(criterion, best) is not None:
            least = min(least, value)
    label = f"criterion at the {fit.status} estimate {dict(fit.params)}, less its minimum"
    return Check(label, lambda: reached - min(least, reached), 0.0, 1.0, SHORTFALL[fit.status])


def _fitted(case: Case) -> Iterator[Check]:
    method, target, space = case.plan.estimator, _target(case), Coordinates(case.sides)
    fit = jssr.fit(jssr.Model(**_both(case, _distribution)), **_both(case, _sample), method=method)
    if case.family.cause:
        yield Check("the estimate", lambda: list(fit.params.values()), np.nan)
        return

    def total(name: str, u: np.ndarray) -> float:
        fitted = [(law, side.data) for law, side in zip(space.laws(u), case.sides, strict=True)
                  if isinstance(side, Side) and side.data]  # fmt: skip
        return float(sum(estimation.CRITERIA[name](*each) for each in fitted))

    u = space.of(fit.params)
    yield Check("log-likelihood", lambda: fit.loglik, -total("mle", u), size=1.0)
    yield _optimum(case, fit, space, partial(total, method))
    laws = space.laws(u)
    yield from _of_target(
        case, laws, lambda: fit.estimate(target), lambda: fit.failure_probability(target)
    )
    value = np.atleast_1d(_value(case, laws))
    smaller = np.argmin(value)  # of R and 1 - R, which have one standard error
    if method == "mle" and fit.status == "converged" and UNDERFLOW < abs(value[smaller]) < np.inf:
        stderr = estimation.delta_method(
            partial(total, "mle"), lambda u: np.atleast_1d(_value(case, space.laws(u)))[smaller], u
        )
        if stderr is not None:
            # Differences of the target cannot resolve a standard error under 1e-4 of its value.
            size = 1e-4 * abs(value[smaller])
            ask = partial(fit.standard_error, target)
            yield Check("standard error", ask, stderr, size, STANDARD_ERROR)


def checks(case: Case) -> Iterator[Check]:
    """A fit is made when the first check is drawn, and may raise then."""
    if case.plan.estimator:
        return _fitted(case)
    return _methods(case) if len(case.sides) == 1 else _known(case)

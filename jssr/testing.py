"""The contract that every distribution family must meet, as a check for your own."""

import warnings
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jssr._api.fitting import fit_distribution
from jssr._api.reliability import reliability
from jssr._errors import ApproximationWarning, JssrError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._model.supports import moving_ends
from jssr._runtime.arrays import Array
from jssr._runtime.batching import map_rows
from jssr._samples.schemes.sources import as_source

__all__ = ["check_distribution"]

#: The probabilities, in each tail, at which the formulas are checked.
_LEVELS = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3, 0.5])
#: The number of evenly spaced quantiles to which the family is fitted.
_SAMPLE_SIZE = 500
#: The step of a central difference, along a direction in which the logs change by about 1 or less.
_STEP = 1e-4


def _mismatch(
    what: str, actual: Array, expected: Array, at: Array, tolerance: Array
) -> Iterator[str]:
    """A message about the first point ``at`` which two arrays differ, if there is one."""
    actual, expected, at = np.broadcast_arrays(actual, expected, at)
    with np.errstate(invalid="ignore"):
        bad = ~((np.abs(actual - expected) <= tolerance) | (actual == expected))
    if bad.any():
        yield (
            f"{what}: at {at[bad][0]:.6g}, found {actual[bad][0]:.10g} but expected "
            f"{expected[bad][0]:.10g}"
        )


def _test_quantiles(dist: Distribution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantiles from the far left to the far right, their logits, and the rounding error in those.

    The median replaces a quantile that is too near an end of the support for a double to resolve,
    or that lies where jssr knows the formula to lose precision.
    """
    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        x = np.concatenate([dist.ppf(_LEVELS), np.asarray(dist.isf(_LEVELS))[::-1]])
    logits = np.log(_LEVELS) - np.log1p(-_LEVELS)
    lower, upper = map(float, dist.support)
    with np.errstate(all="ignore"):
        rounding = 1e-13 * np.abs(x) / np.minimum(x - lower, upper - x)
    is_usable = ~(rounding > 1e-4) & ~np.isnan(x) & (x != lower) & (x != upper)
    return (
        np.where(is_usable, x, x[len(_LEVELS)]),
        np.where(is_usable, np.concatenate([logits, -logits[::-1]]), 0.0),
        np.where(is_usable, rounding, 0.0),
    )


def _identities(dist: Distribution, x: Array) -> dict[str, Array]:
    """What ``_check_formulas`` compares. ``"slope"`` is the log of the derivative of the cdf."""
    x = jnp.asarray(x)
    tails, derivatives = jax.jvp(
        lambda x: derived.tails(dist, x).refined(), (x,), (jnp.ones_like(x),)
    )
    stated, log_error = dist._tails(x), derived.tail_error(dist, x)
    return {
        "error": 0.0 if log_error is None else jnp.exp(log_error - jnp.minimum(*tails)),
        "logit": tails.logit(),
        "total": jnp.exp(stated.below) + jnp.exp(stated.above),
        "logpdf": derived.logpdf(dist, x),
        "slope": jnp.log(derivatives.logit()) + tails.below + tails.above,
    }


def _check_formulas(dist: Distribution) -> Iterator[str]:
    x, logits, rounding = _test_quantiles(dist)
    values = map_rows(_identities, (), dist, x, width=1024)
    tolerance = 1e-7 + 100 * (rounding + np.minimum(values["error"], 1e-3))
    hint = (
        "the distribution function does not invert ppf and isf (use expm1 and log1p for the "
        "tails); logit F"
    )
    yield from _mismatch(hint, values["logit"], logits, x, tolerance)
    yield from _mismatch("cdf + sf is not 1", values["total"], 1.0, x, 1e-10)
    yield from _mismatch(
        "logpdf is not the log of the slope of the cdf",
        values["logpdf"],
        values["slope"],
        x,
        tolerance,
    )


def _check_soundness(dist: Distribution) -> Iterator[str]:
    yield from filter(None, [dist._flaw()])


def _check_support(dist: Distribution) -> Iterator[str]:
    for end, inward, tail in zip(
        map(float, dist.support), (1, -1), (dist.cdf, dist.sf), strict=True
    ):
        if np.isfinite(end):
            near = np.nextafter(end, inward * np.inf) + inward * derived.TINY
            with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
                beyond = tail(near)
            if beyond >= 0.01:  # NaN stands for a tail so small that the formula loses precision
                yield (
                    f"the support is said to end at {end:g}, but probability {beyond:.3g} "
                    "lies beyond; set `support`"
                )


def _third_order(
    names: tuple[str, ...], dist: Distribution, x: Array, direction: Array, step: Array
) -> Array:
    """Log density and log tails, with three derivatives, a ``step`` along a line of parameters."""

    def values(t: Array) -> Array:
        perturbed = dist._with(
            {name: dist.params[name] + t * direction[n] for n, name in enumerate(names)}
        )
        return jnp.stack([perturbed._logpdf(x), *perturbed._tails(x)])[None]

    def with_next_derivative(lower: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def higher(t: Array) -> Array:
            value, derivative = jax.jvp(lower, (t,), (jnp.ones_like(t),))
            return jnp.concatenate([value, derivative[-1:]])

        return higher

    return with_next_derivative(with_next_derivative(with_next_derivative(values)))(step)


def _check_derivatives(dist: Distribution) -> Iterator[str]:
    """Compare each derivative with a central difference of the derivative one order lower."""
    ranges = dist._ranges()
    names = tuple(name for name, value in dist.params.items() if value > ranges[name].lower)
    x = np.asarray(dist.ppf(np.linspace(0.1, 0.9, len(_LEVELS))))[::3]
    for n, name in enumerate(names):
        value, legal = dist.params[name], ranges[name]
        length = min(value - legal.lower, legal.upper - value, abs(value) or x[-1] - x[0])
        # Shorten the direction until a unit step changes the logs by no more than about 1.
        for _ in range(2):
            direction = np.tile(np.eye(len(names))[n] * length, (3 * len(x), 1))
            steps = np.repeat([-_STEP, 0.0, _STEP], len(x))
            rows = np.tile(x, 3), direction, steps
            before, at, after = map_rows(_third_order, (names,), dist, *rows, width=1024).reshape(
                3, len(x), 4, 3
            )
            length /= np.fmax(1.0, np.abs(at[:, 1]).max())
        differences = (after - before)[:, :3] / (2 * _STEP)
        what = f"a derivative in {name} of order 1, 2 or 3 is wrong"
        yield from _mismatch(
            what, at[:, 1:], differences, x[:, None, None], 1e-4 * (1 + np.abs(differences))
        )


def _check_reliability(dist: Distribution) -> Iterator[str]:
    yield from _mismatch("R against itself is not 1/2", reliability(dist, dist), 0.5, 0.0, 1e-7)


def _check_fit(dist: Distribution) -> Iterator[str]:
    """A fit to evenly spaced quantiles must be at least as likely as the truth."""
    free = [name for name in dist.params if not moving_ends(dist.replace(**{name: None})).any()]
    if free:
        x = dist.ppf((np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE)
        at_estimate, at_truth = (
            fit_distribution(dist.replace(**dict.fromkeys(free)), x).loglik,
            np.sum(dist.logpdf(x)),
        )
        if not at_estimate >= at_truth - 1e-4:
            yield (
                f"a fit from default starts reached log-likelihood {at_estimate:.6f}, below the "
                f"truth's {at_truth:.6f}; add a `guess`"
            )


def check_distribution(dist: Distribution) -> None:
    """Check a family against the contract that the built-in ones meet.

    The checks: quantiles invert the distribution function down to 1e-12 in both tails; ``cdf + sf``
    is 1; the cdf never falls; the density is its slope; no probability lies outside ``support``;
    three derivatives in each parameter match finite differences; R against itself is 1/2; and a fit
    from default starts is at least as likely as the truth. A tail for which jssr already warns of a
    loss of precision is no fault.

    Args:
        dist: The family, with a typical value for every parameter.

    Raises:
        AssertionError: It breaks the contract. The message lists every fault.
        InputError: A parameter is free or an array.
    """
    dist = require_distribution("The argument", dist)
    as_source(dist)
    dist = dist._map_users(lambda part: part._present_version(), examine=False)
    faults: list[str] = []
    for check in (
        _check_soundness,
        _check_support,
        _check_formulas,
        _check_derivatives,
        _check_reliability,
        _check_fit,
    ):
        try:
            faults += check(dist)
        except JssrError as error:
            faults.append(str(error))
    if faults:
        raise AssertionError("\n- ".join([f"{dist!r} breaks the contract:", *faults]))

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

_SMALL = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.1, 0.3, 0.5])
_SAMPLE_SIZE = 500


def _differ(what: str, found: Array, expected: Array, at: Array, tolerance: Array) -> Iterator[str]:
    found, expected, at = np.broadcast_arrays(found, expected, at)
    with np.errstate(invalid="ignore"):
        bad = ~((np.abs(found - expected) <= tolerance) | (found == expected))
    if bad.any():
        yield (
            f"{what}: at {at[bad][0]:.6g}, found {found[bad][0]:.10g} but expected "
            f"{expected[bad][0]:.10g}"
        )


def _points(dist: Distribution) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quantiles from the far left to the far right, their logits, and the rounding error in those.

    Quantiles so near an end of the support that a double cannot tell them from it are left out, and
    so are those in a tail that jssr knows the formula to lose.
    """
    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        x = np.concatenate([dist.ppf(_SMALL), np.asarray(dist.isf(_SMALL))[::-1]])
    logits = np.log(_SMALL) - np.log1p(-_SMALL)
    lower, upper = map(float, dist.support)
    with np.errstate(all="ignore"):
        blur = 1e-13 * np.abs(x) / np.minimum(x - lower, upper - x)
    kept = ~(blur > 1e-4) & ~np.isnan(x) & (x != lower) & (x != upper)
    return (
        np.where(kept, x, x[len(_SMALL)]),
        np.where(kept, np.concatenate([logits, -logits[::-1]]), 0.0),
        np.where(kept, blur, 0.0),
    )


def _identities(dist: Distribution, x: Array) -> dict[str, Array]:
    x = jnp.asarray(x)
    tails, slopes = jax.jvp(lambda x: derived.tails(dist, x).refined(), (x,), (jnp.ones_like(x),))
    stated, log_error = dist._tails(x), derived.tail_error(dist, x)
    return {
        "error": 0.0 if log_error is None else jnp.exp(log_error - jnp.minimum(*tails)),
        "logit": tails.logit(),
        "total": jnp.exp(stated.below) + jnp.exp(stated.above),
        "logpdf": derived.logpdf(dist, x),
        "slope": jnp.log(slopes.logit()) + tails.below + tails.above,
    }


def _check_formulas(dist: Distribution) -> Iterator[str]:
    x, logits, blur = _points(dist)
    found = map_rows(_identities, (), dist, x, width=1024)
    tolerance = 1e-7 + 100 * (blur + np.minimum(found["error"], 1e-3))
    hint = (
        "the distribution function does not invert ppf and isf (use expm1 and log1p for the "
        "tails); logit F"
    )
    yield from _differ(hint, found["logit"], logits, x, tolerance)
    yield from _differ("cdf + sf is not 1", found["total"], 1.0, x, 1e-10)
    yield from _differ(
        "logpdf is not the log of the slope of the cdf",
        found["logpdf"],
        found["slope"],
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
            if beyond >= 0.01:  # NaN stands for a tail so small that the formula loses it
                yield (
                    f"the support is said to end at {end:g}, but probability {beyond:.3g} "
                    "lies beyond; set `support`"
                )


def _third_order(
    names: tuple[str, ...], dist: Distribution, x: Array, direction: Array, step: Array
) -> Array:
    """Log density and log tails, with three derivatives, a ``step`` along a line of parameters."""

    def values(t: Array) -> Array:
        moved = dist._with(
            {name: dist.params[name] + t * direction[n] for n, name in enumerate(names)}
        )
        return jnp.stack([moved._logpdf(x), *moved._tails(x)])[None]

    def with_next(lower: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def higher(t: Array) -> Array:
            value, slope = jax.jvp(lower, (t,), (jnp.ones_like(t),))
            return jnp.concatenate([value, slope[-1:]])

        return higher

    return with_next(with_next(with_next(values)))(step)


def _check_derivatives(dist: Distribution) -> Iterator[str]:
    """Each derivative against a central difference of the one before."""
    ranges = dist._ranges()
    names = tuple(name for name, value in dist.params.items() if value > ranges[name].lower)
    x = np.asarray(dist.ppf(np.linspace(0.1, 0.9, len(_SMALL))))[::3]
    for n, name in enumerate(names):
        value, legal = dist.params[name], ranges[name]
        room = min(value - legal.lower, legal.upper - value, abs(value) or x[-1] - x[0])
        # Shorten the direction until a unit step changes the logs by no more than about 1.
        for _ in range(2):
            direction = np.tile(np.eye(len(names))[n] * room, (3 * len(x), 1))
            steps = np.repeat([-1e-4, 0.0, 1e-4], len(x))
            rows = np.tile(x, 3), direction, steps
            before, at, after = map_rows(_third_order, (names,), dist, *rows, width=1024).reshape(
                3, len(x), 4, 3
            )
            room /= np.fmax(1.0, np.abs(at[:, 1]).max())
        slopes = (after - before)[:, :3] / 2e-4
        what = f"a derivative in {name} of order 1, 2 or 3 is wrong"
        yield from _differ(what, at[:, 1:], slopes, x[:, None, None], 1e-4 * (1 + np.abs(slopes)))


def _check_reliability(dist: Distribution) -> Iterator[str]:
    yield from _differ("R against itself is not 1/2", reliability(dist, dist), 0.5, 0.0, 1e-7)


def _check_fit(dist: Distribution) -> Iterator[str]:
    """A fit to evenly spaced quantiles must be at least as likely as the truth."""
    free = [name for name in dist.params if not moving_ends(dist.replace(**{name: None})).any()]
    if free:
        x = dist.ppf((np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE)
        found, truth = (
            fit_distribution(dist.replace(**dict.fromkeys(free)), x).loglik,
            np.sum(dist.logpdf(x)),
        )
        if not found >= truth - 1e-4:
            yield (
                f"a fit from default starts reached log-likelihood {found:.6f}, below the truth's "
                f"{truth:.6f}; add a `guess`"
            )


def check_distribution(dist: Distribution) -> None:
    """Check a family against the contract that the built-in ones meet.

    The checks: quantiles invert the distribution function down to 1e-12 in both tails; ``cdf + sf``
    is 1; the cdf never falls; the density is its slope; no probability lies outside ``support``;
    three derivatives in each parameter match finite differences; R against itself is 1/2; and a fit
    from default starts is at least as likely as the truth. A tail that jssr already reports as lost
    to rounding is no fault.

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

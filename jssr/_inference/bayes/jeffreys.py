"""The Jeffreys prior: the root of the determinant of the expected information, by autodiff.

An experiment's expected log-likelihood is a weighted sum of ``log f``, ``log F`` and ``log S`` at
some quantiles. Its score has mean zero in every direction, so the second derivatives of those three
cancel from its Hessian, and the information is the same weighted sum of their gradients' squares.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jssr._errors import InputError
from jssr._model.factors.base import Method
from jssr._model.layout import ParameterSpace, Transform
from jssr._numerics.derivatives import Scalars, along
from jssr._runtime.arrays import Array, DeviceArray, take
from jssr._runtime.batching import padded_width
from jssr._samples.rows import Rows
from jssr._samples.schemes.base import Independent, Scheme, tails_at
from jssr._samples.schemes.expected import Expected
from jssr._samples.schemes.experiments import scheme_of

#: A node with less than this share of the weight is left out.
_SLIGHT = 1e-12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jeffreys:
    """The prior ``sqrt(det I)``, where ``I`` is the expected information of the samples' designs.

    It is one prior for all the free parameters of a distribution, and of those that share any with
    it. It gives the same posterior in every parameterisation, and is usually improper.

    Args:
        complete: Take the information of as many units without censoring or ranking. That serves
            where the design has none, as under censoring at set times.

    Raises:
        InputError: ``complete`` is not ``True`` or ``False``.

    Examples:
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> data = {"strength": [2, 4, 8, 10], "stress": [1, 1, 3, 3]}
        >>> post = jssr.posterior(model, **data, method="quadrature", priors=jssr.Jeffreys())
        >>> round(post.params["strength.scale"], 2)  # as under the prior 1 / scale
        8.0
    """

    complete: bool = field(default=False, kw_only=True, metadata={"static": True})

    def __post_init__(self) -> None:
        if not isinstance(self.complete, bool):
            raise InputError(f"Jeffreys: complete must be True or False, not {self.complete!r}.")

    def __repr__(self) -> str:
        return f"Jeffreys({'complete=True' * self.complete})"

    def log_prob(self, value: ArrayLike) -> DeviceArray:
        """Its factor for one parameter alone. A posterior adds the joint density to these.

        Args:
            value: Of the parameter.

        Returns:
            Zeros in the shape of ``value``.
        """
        return jnp.zeros_like(value)


def check_coverage(space: ParameterSpace, priors: Sequence[Any]) -> None:
    """Raise unless each independent part has one Jeffreys prior for all its parameters, or none."""
    for part, _, positions in space.parts():
        own = [priors[n] for n in positions]
        first = next((prior for prior in own if isinstance(prior, Jeffreys)), None)
        if first is None:
            continue
        part.require(Method.JEFFREYS)
        if not all(isinstance(prior, Jeffreys) and prior == first for prior in own):
            raise InputError(
                f"priors: {first!r} is one prior for {', '.join(part.names)} together. Give it to "
                "all of them or to none."
            )
        if any(part.layout.moving):
            raise InputError(
                "priors: there is no Jeffreys prior when a free parameter moves the support, since "
                "the expected information does not exist. Give that parameter a known value."
            )


def _hazard_at(times: np.ndarray) -> np.ndarray:
    if np.isfinite(times).any():
        raise InputError("Its set times make the design's weights depend on the parameters.")
    return np.where(times > 0, np.inf, 0.0)


def _trimmed(expected: Expected) -> Expected:
    size = np.abs(jax.tree.leaves(expected.weights)).sum(0)
    return take(expected, size > _SLIGHT * size.sum())


def _of_each(scheme: Scheme) -> tuple[Expected, np.ndarray]:
    """The distinct experiments among a batch's, and which of them each row had."""
    table = np.column_stack([np.reshape(a, (len(a), -1)) for a in jax.tree.leaves(scheme)])
    _, distinct, owners = np.unique(table, True, True, axis=0)
    each = [_trimmed(take(scheme, row).expected(_hazard_at)) for row in distinct]
    width = padded_width(max(len(one.hazard) for one in each))

    def padded(one: Expected) -> Expected:
        extra = 0, width - len(one.hazard)
        hazard = np.pad(one.hazard, extra, constant_values=1.0)
        return jax.tree.map(lambda weight: np.pad(weight, extra), one)._replace(hazard=hazard)

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(padded, each)), owners.ravel()


def _expected(prior: Jeffreys, label: str, data: Rows, rows: np.ndarray) -> Expected:
    if prior.complete:
        one = take(_of_each(Independent(np.ones((1, 1))))[0], np.zeros(len(data), int))
        return one._replace(density=one.density * data.units[:, None])
    try:
        each, owners = _of_each(scheme_of(label, data[rows]))
    except InputError as error:
        raise InputError(
            f"{label}: Jeffreys() needs the expected information of this sample's design, and has "
            "it only for a known design with no set times and no imperfect ranking. "
            "Jeffreys(complete=True) is the prior of an uncensored sample."
        ) from error
    chosen = np.zeros(len(data), int)
    chosen[rows] = owners
    return take(each, chosen)


def experiments(
    space: ParameterSpace, priors: Sequence[Any], data: Sequence[Rows], rows: np.ndarray
) -> tuple[Expected | None, ...]:
    """For each side that has this prior, the expected log-likelihood of each of the ``rows``."""
    chosen = (priors[own[0][1]] if own and len(rows) else None for own in space.layout.slots)
    return tuple(
        _expected(prior, label, side, rows) if isinstance(prior, Jeffreys) else None
        for prior, label, side in zip(chosen, space.labels, data, strict=True)
    )


def _information(
    transform: Transform, side: int, expected: Expected, u: Scalars
) -> dict[tuple[int, int], Array]:
    """One side's entries on and below the diagonal, in the unconstrained coordinates."""
    truth = transform.dists(u)[side]
    x = truth.inverse(*tails_at(expected.hazard))
    # A node that rounds onto an end of the support has no weight to speak of: move it inside.
    inside = (x > truth.support[0]) & (x < truth.support[1])
    x = jnp.where(inside, x, jax.lax.stop_gradient(jnp.max(x, where=inside, initial=-jnp.inf)))
    weights = expected.density, expected.below, expected.above

    def logs(u: Scalars) -> list[Array]:
        dist = transform.dists(u)[side]
        return [dist._logpdf(x), *(dist._tails(x) if jax.tree.leaves(weights[1:]) else ())]

    scores = {n: along(logs, u, n)[1] for _, n in transform.layout.slots[side]}
    return {
        (i, j): sum(
            jnp.sum(jnp.where(inside, weight, 0.0) * a * b)
            for weight, a, b in zip(weights, scores[i], scores[j], strict=False)
            if weight is not None
        )
        for j, i in itertools.combinations_with_replacement(sorted(scores), 2)
    }


def log_jeffreys(transform: Transform, sides: Sequence[Expected | None], u: Scalars) -> Array:
    """The log of the prior density of the parameters themselves; 0 if no side has this prior."""
    matrix: dict[tuple[int, int], Array] = {}
    for side, expected in enumerate(sides):
        if expected is not None:
            for place, entry in _information(transform, side, expected, u).items():
                matrix[place] = matrix.get(place, 0.0) + entry
    total, slopes = 0.0, transform.log_slopes(u)
    for k in sorted({i for i, _ in matrix}):  # Gaussian elimination, which skips the zeros
        below = sorted(i for i, j in matrix if j == k < i)
        for j, i in itertools.combinations_with_replacement(below, 2):
            matrix[i, j] = matrix.get((i, j), 0.0) - matrix[i, k] * matrix[j, k] / matrix[k, k]
        total += jnp.log(matrix[k, k]) / 2 - slopes[k]
    return total

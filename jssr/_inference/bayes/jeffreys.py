"""Jeffreys' prior, ``sqrt(det I(theta))``, where ``I`` is the expected Fisher information.

The expected log-likelihood of a sampling design is a weighted sum of ``log f``, ``log F`` and
``log S`` at quantiles ``x`` of the distribution, with weights ``a``, ``b`` and ``c`` that depend on
the design alone. Since the score has mean zero, the second derivatives of ``f``, ``F`` and ``S``
cancel from its Hessian, which leaves first derivatives only:

    I_ij = sum over x of  a (log f)_i (log f)_j + b (log F)_i (log F)_j + c (log S)_i (log S)_j.

For a complete sample of ``n``, that is a quadrature of the familiar ``n E[(log f)_i (log f)_j]``.
The derivatives are taken by autodiff, and information adds over independent samples.

Source: Jeffreys (1946), "An invariant form for the prior probability in estimation problems".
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
from jssr._numerics.derivatives import Scalars, value_and_partial
from jssr._runtime.arrays import Array, DeviceArray, take
from jssr._runtime.batching import padded_width
from jssr._samples.drawing import scheme_of
from jssr._samples.rows import Rows
from jssr._samples.schemes.base import IndependentScheme, Scheme, tails_at
from jssr._samples.schemes.expected import Expected

#: A node with less than this share of the weight is left out, to save work.
_NEGLIGIBLE_WEIGHT = 1e-12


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
        """Zero, since this prior has no factor for one parameter. The posterior adds it whole.

        Args:
            value: The parameter's value.

        Returns:
            Zeros in the shape of ``value``.
        """
        return jnp.zeros_like(value)


def check_coverage(space: ParameterSpace, priors: Sequence[Any]) -> None:
    """Raise unless each independent part has one Jeffreys prior for all its parameters, or none."""
    for part, _, positions in space.parts():
        part_priors = [priors[n] for n in positions]
        first = next((prior for prior in part_priors if isinstance(prior, Jeffreys)), None)
        if first is None:
            continue
        part.require(Method.JEFFREYS)
        if not all(isinstance(prior, Jeffreys) and prior == first for prior in part_priors):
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
    """The cumulative hazard at a design's times. Only at an infinite one is it free of theta."""
    if np.isfinite(times).any():
        raise InputError("Its set times make the design's weights depend on the parameters.")
    return np.where(times > 0, np.inf, 0.0)


def _without_negligible_nodes(expected: Expected) -> Expected:
    weight = np.abs(jax.tree.leaves(expected.weights)).sum(0)
    return take(expected, weight > _NEGLIGIBLE_WEIGHT * weight.sum())


def _expected_by_design(scheme: Scheme) -> tuple[Expected, np.ndarray]:
    """The expected log-likelihoods of a batch's distinct designs, and which one each row has."""
    table = np.column_stack([np.reshape(leaf, (len(leaf), -1)) for leaf in jax.tree.leaves(scheme)])
    _, distinct, design_of_row = np.unique(table, return_index=True, return_inverse=True, axis=0)
    designs = [_without_negligible_nodes(take(scheme, n).expected(_hazard_at)) for n in distinct]
    width = padded_width(max(len(design.hazard) for design in designs))

    def padded(design: Expected) -> Expected:
        extra = 0, width - len(design.hazard)
        hazard = np.pad(design.hazard, extra, constant_values=1.0)
        return jax.tree.map(lambda weight: np.pad(weight, extra), design)._replace(hazard=hazard)

    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *map(padded, designs))
    return stacked, design_of_row.ravel()


def _expected_of_side(prior: Jeffreys, label: str, data: Rows, rows: np.ndarray) -> Expected:
    """One side's expected log-likelihood in every row. Only ``rows`` hold valid data."""
    design_of_row = np.zeros(len(data), int)
    if prior.complete:
        one_unit = take(_expected_by_design(IndependentScheme(np.ones((1, 1))))[0], design_of_row)
        return one_unit._replace(density=one_unit.density * data.units[:, None])
    try:
        designs, design_of_row[rows] = _expected_by_design(scheme_of(label, data[rows]))
    except InputError as error:
        raise InputError(
            f"{label}: Jeffreys() needs the expected information of this sample's design, and has "
            "it only for a known design with no set times and no imperfect ranking. "
            "Jeffreys(complete=True) is the prior of an uncensored sample."
        ) from error
    return take(designs, design_of_row)


def experiments(
    space: ParameterSpace, priors: Sequence[Any], data: Sequence[Rows], rows: np.ndarray
) -> tuple[Expected | None, ...]:
    """For each side that has this prior, the expected log-likelihood of each of the ``rows``."""
    # By check_coverage, a side has it if its first free parameter does.
    firsts = (priors[slots[0][1]] if slots and len(rows) else None for slots in space.layout.slots)
    return tuple(
        _expected_of_side(prior, label, side, rows) if isinstance(prior, Jeffreys) else None
        for prior, label, side in zip(firsts, space.labels, data, strict=True)
    )


def _information(
    transform: Transform, side: int, expected: Expected, u: Scalars
) -> dict[tuple[int, int], Array]:
    """One side's ``I_ij`` for ``i >= j``, in the unconstrained coordinates."""
    truth = transform.dists(u)[side]
    x = truth.inverse(*tails_at(expected.hazard))
    # A node that rounds onto an end of the support has negligible weight. It is moved inside, so
    # that its derivatives are finite, and then left out of the sum.
    inside = (x > truth.support[0]) & (x < truth.support[1])
    x = jnp.where(inside, x, jax.lax.stop_gradient(jnp.max(x, where=inside, initial=-jnp.inf)))
    weights = expected.density, expected.below, expected.above

    def logs(u: Scalars) -> list[Array]:
        """``log f`` at the nodes, and ``log F`` and ``log S`` if the design weights either."""
        dist = transform.dists(u)[side]
        return [dist._logpdf(x), *(dist._tails(x) if jax.tree.leaves(weights[1:]) else ())]

    scores = {n: value_and_partial(logs, u, n)[1] for _, n in transform.layout.slots[side]}
    return {
        (i, j): sum(
            jnp.sum(jnp.where(inside, weight, 0.0) * a * b)
            for weight, a, b in zip(weights, scores[i], scores[j], strict=False)
            if weight is not None
        )
        for j, i in itertools.combinations_with_replacement(sorted(scores), 2)
    }


def log_jeffreys(transform: Transform, sides: Sequence[Expected | None], u: Scalars) -> Array:
    """``log(det I) / 2`` for the parameters themselves; 0 if no side has this prior."""
    info: dict[tuple[int, int], Array] = {}
    for side, expected in enumerate(sides):
        if expected is not None:
            for index, entry in _information(transform, side, expected, u).items():
                info[index] = info.get(index, 0.0) + entry
    total, log_jacobians = 0.0, transform.log_jacobians(u)
    # The determinant is the product of the pivots of Gaussian elimination, which skips absent
    # entries. Dividing by the Jacobian turns a density of u into one of theta.
    for k in sorted({i for i, _ in info}):
        below = sorted(i for i, j in info if j == k < i)
        for j, i in itertools.combinations_with_replacement(below, 2):
            info[i, j] = info.get((i, j), 0.0) - info[i, k] * info[j, k] / info[k, k]
        total += jnp.log(info[k, k]) / 2 - log_jacobians[k]
    return total

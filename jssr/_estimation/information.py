"""Expected Fisher information.

It is ``I(u) = E[-d2 log L / du du']``. The log-likelihood is a weighted sum of terms, so its mean
has the same form, with quadrature nodes for the values and each design's expected weights.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._model.factors.base import Method
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._numerics.derivatives import second_order
from jssr._runtime.arrays import Array, DeviceArray, take
from jssr._runtime.batching import Take, map_rows
from jssr._samples.schemes.base import Scheme, tails_at
from jssr._samples.schemes.expected import Expected
from jssr._samples.terms import Terms, log_likelihood


def _information_kernel(
    layout: Layout, side: int, templates: Any, u: DeviceArray, expected: Expected
) -> DeviceArray:
    transform = Transform(layout, templates)
    truth = transform.dists(list(u))[side]
    x = truth.inverse(*tails_at(expected.hazard))
    # A node that rounds onto an end of the support has no weight to speak of: move it inside.
    lower, upper = truth.support
    inside = (x > lower) & (x < upper)
    x = jnp.where(inside, x, x[jnp.argmax(inside)])
    weights = jax.tree.map(lambda weight: jnp.where(inside, weight, 0.0), expected.weights)
    upper = None if expected.between is None else jnp.append(x[1:], x[-1])
    terms = Terms._make([x, *weights, upper])
    return second_order(lambda u: -log_likelihood(transform.dists(u)[side], terms, False), u)[2]


def _stacked(expectations: list[Expected]) -> Expected:
    """Pad the nodes and weights of several designs to one width, and stack them as rows."""
    width = max(len(expected.hazard) for expected in expectations)

    def pad(expected: Expected) -> Expected:
        extra = (0, width - len(expected.hazard))
        return jax.tree.map(lambda w: np.pad(w, extra), expected)._replace(
            hazard=np.pad(expected.hazard, extra, "edge")
        )

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(pad, expectations))


def expected_information(
    space: ParameterSpace, schemes: Sequence[Scheme | None], u: np.ndarray
) -> np.ndarray:
    """The information of each row's sampling designs at ``u``, in unconstrained coordinates."""
    space.require(Method.EXPECTED_INFORMATION)
    layout = space.layout
    if any(layout.moving):
        raise InputError(
            "The expected information does not exist when a free parameter moves the support. "
            "Give that parameter a known value, or use the observed information."
        )

    def hazard_at(side: int, row: Array, x: np.ndarray) -> np.ndarray:
        transform = space.transform(None)
        return np.asarray(transform.bind(transform.natural(u[row], np))[side].cumulative_hazard(x))

    total = np.zeros((len(u), layout.size, layout.size))
    for side, scheme in enumerate(schemes):
        if scheme is None:
            continue
        distinct = owners = np.arange(len(u))
        if not scheme.has_set_times:  # the weights then do not depend on u
            _, distinct, owners = np.unique(
                np.column_stack(jax.tree.leaves(scheme)), True, True, axis=0
            )
        by_design = [take(scheme, row).expected(partial(hazard_at, side, row)) for row in distinct]
        expected = _stacked(by_design)
        total += map_rows(
            _information_kernel,
            (layout, side),
            space.templates,
            u,
            Take(expected, owners),
            width=expected.hazard.shape[1],
        )
    return total

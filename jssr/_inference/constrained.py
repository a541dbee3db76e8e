"""The maximum of the likelihood among the parameters that give a certain R.

Adding ``stiffness / 2 * (logit R - target)**2`` to the negative log-likelihood makes this an
unconstrained problem. Its minimum misses the target, but is exactly the constrained maximum for
the R that it has, and moving the target moves that R.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jssr._estimation.objective import Misfit
from jssr._model.evaluate import Logit, logit_kernel
from jssr._model.integral import logit_reliability, place_nodes
from jssr._model.layout import Chart, Layout
from jssr._model.systems import System
from jssr._numerics.arrays import Array
from jssr._numerics.derivatives import Anchored, Scalars, jacobian
from jssr._samples.terms import Terms, log_likelihood


@dataclass(frozen=True)
class Tethered:
    """The penalised objective. A row is ``(likelihood's row, target, stiffness)``."""

    layout: Layout
    system: System
    rule: int

    def build(self, shared: Any, row: Any) -> tuple[Anchored, Array]:
        inner, target, stiffness = row
        likelihood, size = Misfit(self.layout).build(shared, inner)
        chart = Chart(self.layout, shared, inner[1])

        def near(anchor: Scalars) -> Any:
            nodes = place_nodes(self.system, self.rule, *chart.sides(anchor))

            def objective(u: Scalars) -> Array:
                logit = logit_reliability(self.system, self.rule, *chart.sides(u), nodes)[0]
                return likelihood(anchor)(u) + stiffness / 2 * (logit - target) ** 2

            return objective

        return near, size


class Canonical(NamedTuple):
    """The canonical parameter of the tangent exponential model, and its Jacobian."""

    value: Array
    jacobian: Array  # [coordinate, component]


def _directions(chart: Chart, u: Array, side: int, terms: Terms) -> Array:
    """``V = -(dF/du) / f``: how each value moves with the parameters when its ``F`` is held."""
    dist = chart.dists(list(u))[side]
    tails = dist._tails(terms.x)
    slope = jnp.exp(dist._logpdf(terms.x) - tails.below - tails.above)
    return -jacobian(lambda u: chart.dists(u)[side]._tails(terms.x).logit(), u) / slope[None]


def canonical_kernel(
    layout: Layout, templates: Any, u: Array, fitted: Array, data: Sequence[Terms]
) -> Canonical:
    """``phi(u)``: the derivative of the log-likelihood in the data, along the directions at the fit."""
    chart = Chart(layout, templates)
    sides = [side for side, own in enumerate(layout.slots) if own]
    directions = {side: _directions(chart, fitted, side, data[side]) for side in sides}

    def part(u: Scalars, side: int) -> Array:
        dist, terms = chart.dists(u)[side], data[side]
        in_data = jax.grad(lambda x: log_likelihood(dist, terms._replace(x=x), False))(terms.x)
        return jnp.sum(directions[side] * in_data[None], 1)

    def phi(u: Scalars) -> Array:
        return sum(part(u, side) for side in sides)

    return Canonical(phi(list(u)), jacobian(phi, u))


def logit_of(objective: Tethered, templates: Any, u: Array, limits: Array) -> tuple[Logit, Array]:
    return logit_kernel(objective.layout, objective.system, objective.rule, 1, templates, u, limits)

"""Reliability for many rows: a cheap rule for all, and dearer ones only where it falls short."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.base import Distribution
from jssr._model.integral import RULES, logit_reliability, node_count, place_nodes, tolerance
from jssr._model.layout import Chart, Layout, Space
from jssr._model.systems import System
from jssr._model.wiring import Wiring
from jssr._numerics.arrays import Array, put, scatter
from jssr._numerics.batching import Take, map_rows, map_slabs
from jssr._numerics.derivatives import second_order
from jssr._numerics.sharing import with_shared_work


class Logit(NamedTuple):
    """The logit of R, with any derivatives in the unconstrained coordinates."""

    value: Array
    gradient: Array = None
    hessian: Array = None


def by_rule(
    run: Callable[[int, np.ndarray], tuple[Any, np.ndarray]],
    rows: np.ndarray,
    count: int,
    slack: Array = None,
    rules: Sequence[int] = RULES,
) -> Any:
    """Results of ``run(rule, rows)`` from the first rule that is accurate; NaN if none is."""

    def settle(rows: np.ndarray, rules: Sequence[int]) -> Any:
        found, error = run(rules[0], rows)
        rough = ~(error <= np.maximum(tolerance(rules[0]), 0.0 if slack is None else slack[rows]))
        if rough.any():
            better = (
                settle(rows[rough], rules[1:])
                if rules[1:]
                else jax.tree.map(lambda _: np.nan, found)
            )
            put(found, rough, better)
        return found

    return scatter(
        map_slabs(lambda slab: settle(rows[slab], rules), len(rows), RULES[0] // 4), rows, count
    )


def rule_width(wiring: Wiring, rule: int) -> int:
    """Roughly how many numbers the integral of one row works on."""
    return node_count(rule) * wiring.breadth


def _at_distributions(
    rule: int, wiring: Wiring, strengths: Sequence[Distribution], stresses: Sequence[Distribution]
) -> tuple[Array, Array]:
    return logit_reliability(wiring, rule, strengths, stresses)


def logits_of(
    wiring: Wiring, strengths: Sequence[Distribution], stresses: Sequence[Distribution]
) -> np.ndarray:
    """The logit of R for distributions whose parameters are all one-dimensional NumPy arrays."""
    count = len(jax.tree.leaves((strengths, stresses))[0])

    def run(rule: int, rows: np.ndarray) -> Any:
        sides = Take(strengths, rows), Take(stresses, rows)
        return map_rows(_at_distributions, (rule,), wiring, *sides, width=rule_width(wiring, rule))

    # With one component and no derivative, a smaller first rule nearly always serves.
    rules = (48, *RULES[1:]) if wiring.table is None and wiring.unlike is None else RULES
    return by_rule(run, np.arange(count), count, rules=rules)


def logit_kernel(
    layout: Layout, rule: int, order: int, shared: Any, u: Array, limits: Array
) -> tuple[Logit, Array]:
    """The logit of R at one point of a model, and its error, infinite if a derivative is NaN."""
    templates, wiring = shared
    chart, point = Chart(layout, templates, limits), list(u)
    nodes = place_nodes(wiring, rule, *chart.sides(point))

    def logit(u: Sequence[Array]) -> tuple[Array, Array]:
        return logit_reliability(wiring, rule, *chart.sides(u), nodes)

    def up_to_hessian(u: Array) -> tuple[Array, ...]:
        return *second_order(lambda v: logit(v)[0], u), logit(list(u))[1]

    if order == 0:
        value, error = logit(point)
        return Logit(value), error
    if order == 1:
        (value, error), gradient = jax.value_and_grad(logit, has_aux=True)(point)
        result = Logit(value, jnp.stack(gradient))
    else:
        *derivatives, error = with_shared_work(up_to_hessian, u)(u)
        result = Logit(*derivatives)
    return result, jnp.where(jnp.isfinite(result[order].sum()), error, jnp.inf)


def logits_by(
    rule: int, space: Space, wiring: Wiring, order: int, u: Any, limits: Any
) -> tuple[Logit, np.ndarray]:
    """The logit of R at each row by one rule, and its error."""
    shared, width = (space.templates, wiring), rule_width(wiring, rule)
    return map_rows(logit_kernel, (space.layout, rule, order), shared, u, limits, width=width)


def logits_at(
    space: Space, system: System, u: np.ndarray, limits: Array, order: int = 0, slack: Array = None
) -> Logit:
    """The logit of R at each row of ``u``; NaN where ``u`` is.

    ``slack`` is an error that is good enough for each row, where that is more than the usual.
    """
    wiring = space.wiring(system)
    count, size = u.shape
    rows = np.flatnonzero(np.isfinite(u).all(1))
    if not len(rows):
        return Logit(*(np.full((count, *[size] * n), np.nan) for n in range(order + 1)))
    return by_rule(
        lambda rule, rows: logits_by(rule, space, wiring, order, Take(u, rows), Take(limits, rows)),
        rows,
        count,
        slack,
    )

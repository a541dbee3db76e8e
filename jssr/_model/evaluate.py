"""Reliability for many rows: a cheap rule for all, and dearer ones only where it falls short."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.base import Distribution
from jssr._model.integral import RULES, logit_reliability, node_count, tolerance
from jssr._model.layout import Chart, Layout, Space
from jssr._model.systems import System
from jssr._numerics.arrays import Array, put, scatter, take
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.derivatives import second_order


class Logit(NamedTuple):
    """The logit of R, with as many derivatives in the unconstrained coordinates as were asked for."""

    value: Array
    gradient: Array | None = None
    hessian: Array | None = None


def by_rule(
    run: Callable[[int, np.ndarray], tuple[Any, np.ndarray]], rows: np.ndarray, count: int
) -> Any:
    """Results of ``run(rule, rows)`` from the first rule that is accurate; NaN if none is."""
    results = None
    for rule in RULES:
        found, error = run(rule, rows)
        good = error <= tolerance(rule)
        if results is None:
            results = scatter(take(found, good), rows[good], count)
        else:
            put(results, rows[good], take(found, good))
        rows = rows[~good]
        if not len(rows):
            break
    return results


def rule_width(system: System, rule: int) -> int:
    """Roughly how many numbers the integral of one row works on."""
    return node_count(rule) * max(1, getattr(system, "k", 1) // 4)


def _at_distributions(
    system: System,
    rule: int,
    _: None,
    strengths: Sequence[Distribution],
    stresses: Sequence[Distribution],
) -> tuple[Array, Array]:
    return logit_reliability(system, rule, strengths, stresses)


def logits_of(
    system: System, strengths: Sequence[Distribution], stresses: Sequence[Distribution]
) -> np.ndarray:
    """The logit of R for distributions whose parameters are all one-dimensional NumPy arrays."""
    count = len(jax.tree.leaves((strengths, stresses))[0])

    def run(rule: int, rows: np.ndarray) -> Any:
        sides = Take(strengths, rows), Take(stresses, rows)
        return map_rows(
            _at_distributions, (system, rule), None, *sides, width=rule_width(system, rule)
        )

    return by_rule(run, np.arange(count), count)  # type: ignore[no-any-return]


def logit_kernel(
    layout: Layout, system: System, rule: int, order: int, templates: Any, u: Array, limits: Array
) -> tuple[Logit, Array]:
    """The logit of R at one point of a model, and its error, infinite if a derivative is NaN."""
    chart = Chart(layout, templates, limits)

    def logit(u: Sequence[Array]) -> tuple[Array, Array]:
        return logit_reliability(system, rule, *chart.sides(u))

    if order == 0:
        value, error = logit(list(u))
        return Logit(value), error
    if order == 1:
        (value, error), gradient = jax.value_and_grad(logit, has_aux=True)(list(u))
        result = Logit(value, jnp.stack(gradient))
    else:
        result, error = Logit(*second_order(lambda u: logit(u)[0], u)), logit(list(u))[1]
    return result, jnp.where(jnp.isfinite(result[order].sum()), error, jnp.inf)


def logits_at(space: Space, system: System, u: np.ndarray, limits: Array, order: int = 0) -> Logit:
    """The logit of R at each row of ``u``; NaN where ``u`` is."""

    def run(rule: int, rows: np.ndarray) -> Any:
        static = (space.layout, system, rule, order)
        width = rule_width(system, rule)
        return map_rows(
            logit_kernel, static, space.templates, Take(u, rows), Take(limits, rows), width=width
        )

    count, size = u.shape
    rows = np.flatnonzero(np.isfinite(u).all(1))
    if not len(rows):
        return Logit(*(np.full((count, *[size] * n), np.nan) for n in range(order + 1)))
    return by_rule(run, rows, count)  # type: ignore[no-any-return]

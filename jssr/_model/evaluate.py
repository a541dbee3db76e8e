"""Evaluate a target for many rows: by a cheap rule, and by costlier ones where that fails."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.formulas.tables import tabulated, tabulated_rows
from jssr._model.functional import Functional, Sides, Signed
from jssr._model.integration.integral import ADAPTIVE, RULES, tolerance
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.links import Link
from jssr._numerics.derivatives import second_order
from jssr._runtime.arrays import Array, DeviceArray, is_traced, namespace, select_rows, take
from jssr._runtime.batching import Take, map_rows, map_slabs
from jssr._runtime.control import recompute_rows
from jssr._runtime.sharing import with_shared_work


class Linked(NamedTuple):
    """A target on its link's scale, with any derivatives in the unconstrained coordinates."""

    value: Array
    gradient: Array = None
    hessian: Array = None


def by_rule(
    run: Callable[[int, Array], tuple[Any, Array]],
    rules: Sequence[int],
    rows: Array,
    slack: Array = None,
) -> Any:
    """Results of ``run(rule, rows)`` from the first rule that is accurate; NaN if none is."""

    def first_accurate(rules: Sequence[int], rows: Array) -> Any:
        results, error = run(rules[0], rows)
        is_inaccurate = ~(error <= tolerance(rules[0]))
        if slack is not None:
            is_inaccurate &= ~(error <= slack[rows])
        if rules[1:]:
            by_next_rules = partial(first_accurate, rules[1:])
            return recompute_rows(
                is_inaccurate, results, lambda some: by_next_rules(take(rows, some)), 16
            )
        return select_rows(~is_inaccurate, results, jax.tree.map(lambda _: np.nan, results))

    if is_traced(rows):
        return first_accurate(rules, rows)
    return map_slabs(lambda slab: first_accurate(rules, rows[slab]), len(rows), RULES[0] // 4)


def _are_sound(sides: Sides) -> Array:
    """Whether each of a user's formulas is a distribution, or a copula, at these parameters."""
    members = (member for side in jax.lax.stop_gradient(sides) for member in side)
    return jnp.array(
        [True, *(member._is_sound() for member in members if member._versions())]
    ).all()


@partial(jax.jit, static_argnums=0)
def traced_value(link: Link, kernel: Signed, sides: Sides) -> DeviceArray:
    """A target by the adaptive rule; NaN for illegal parameters, or if that is not accurate."""
    sides = tabulated(sides)
    linked, error = kernel.linked(ADAPTIVE, sides)
    is_valid = error <= tolerance(ADAPTIVE)
    for dist in (dist for side in sides for dist in side):
        is_valid &= dist._legal()
    is_valid &= _are_sound(sides)
    return link.inverse(linked) * jnp.where(is_valid, 1.0, jnp.nan)


def _at_distributions(rule: int, kernel: Signed, sides: Sides) -> tuple[DeviceArray, DeviceArray]:
    return kernel.linked(rule, sides)


def linked_of(functional: Functional, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """A target and its error, for distributions whose parameters are all flat NumPy arrays."""
    count, kernel = len(jax.tree.leaves(sides)[0]), functional.kernel

    def run(rule: int, rows: np.ndarray) -> Any:
        width = kernel.inner.width(rule)
        chosen = tabulated_rows(take(sides, rows), len(rows))
        value, error = map_rows(_at_distributions, (rule,), kernel, chosen, width=width)
        return (np.array(value), np.array(error)), error

    return by_rule(run, kernel.inner.rules(alone=True), np.arange(count))


def target_kernel(
    layout: Layout, rule: int, order: int, shared: Any, u: DeviceArray, limits: Array
) -> tuple[Linked, DeviceArray]:
    """A target at one point of a model, and its error, infinite if a derivative is NaN."""
    templates, kernel = shared
    transform, point = Transform(layout, templates, limits), list(u)
    sides = tabulated(transform.sides(point))
    nodes = kernel.inner.nodes(rule, sides)

    def linked(u: Sequence[DeviceArray]) -> tuple[DeviceArray, DeviceArray]:
        return kernel.linked(rule, transform.sides(u), nodes)

    def up_to_hessian(u: DeviceArray) -> tuple[DeviceArray, ...]:
        return *second_order(lambda v: linked(v)[0], u), linked(list(u))[1]

    if order == 0:
        # These are draws and nodes of a posterior, which no fit has examined.
        value, error = kernel.linked(rule, sides, nodes)
        return Linked(value), jnp.where(_are_sound(sides), error, jnp.inf)
    if order == 1:
        (value, error), gradient = jax.value_and_grad(linked, has_aux=True)(point)
        result = Linked(value, jnp.stack(gradient))
    else:
        *derivatives, error = with_shared_work(up_to_hessian, u)(u)
        result = Linked(*derivatives)
    return result, jnp.where(jnp.isfinite(result[order].sum()), error, jnp.inf)


def linked_by(
    rule: int, space: ParameterSpace, functional: Functional, order: int, u: Any, limits: Any
) -> tuple[Linked, np.ndarray]:
    """A target at each row by one rule, and its error."""
    shared, width = (space.templates, functional.kernel), functional.kernel.inner.width(rule)
    return map_rows(target_kernel, (space.layout, rule, order), shared, u, limits, width=width)


def linked_at(
    space: ParameterSpace,
    functional: Functional,
    u: Array,
    limits: Array,
    order: int = 0,
    slack: Array = None,
) -> Linked:
    """A target at each row of ``u``, with ``order`` derivatives; NaN where ``u`` is not finite.

    ``slack`` is an error that is good enough for each row, where that exceeds the rule's tolerance.
    """
    xp, (count, size) = namespace(u), u.shape
    blank = Linked(*(xp.full((count, *[size] * n), np.nan) for n in range(order + 1)))

    def run(rule: int, rows: Array) -> Any:
        return linked_by(rule, space, functional, order, Take(u, rows), Take(limits, rows))

    evaluate_rows = partial(by_rule, run, functional.kernel.inner.rules(), slack=slack)
    return recompute_rows(xp.isfinite(u).all(1), blank, evaluate_rows, count)

"""A target at a fit, as a pure function that JAX can transform.

Its value comes from the cheapest rule that is accurate. Its derivatives come from the last and most
accurate rule, so that the choice among rules need not be differentiated.
"""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from jssr._model.evaluate import Linked, linked_at, linked_by
from jssr._model.functional import Functional
from jssr._model.skeleton import Skeleton
from jssr._runtime.arrays import Array, is_traced
from jssr._runtime.batching import Take
from jssr._runtime.transforms import as_one_batch, with_derivatives_of

#: Unconstrained coordinates, and the limits that the data put on the parameters.
Points = tuple[Array, Array]


def _linked(
    skeleton: Skeleton, functional: Functional, order: int, known: Sequence[Array], points: Points
) -> Linked:
    return linked_at(skeleton.space(known), functional, *points, order)


_traced = jax.jit(_linked, static_argnums=(0, 1, 2))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _by_last_rule(
    skeleton: Skeleton, functional: Functional, order: int, known: Sequence[Array], points: Points
) -> Linked:
    rule, rows = functional.kernel.inner.rules()[-1], np.arange(len(points[0]))
    inputs = (Take(array, rows) for array in points)
    return linked_by(rule, skeleton.space(known), functional, order, *inputs)[0]


def pure_linked(
    skeleton: Skeleton, functional: Functional, order: int, known: Sequence[Array], points: Points
) -> Linked:
    """``linked_at`` for arguments that may be traced."""
    static, traced = (skeleton, functional, order), is_traced((known, points))
    fixed = jax.lax.stop_gradient((known, points)) if traced else (known, points)
    if is_traced(fixed):
        linked = as_one_batch(partial(_traced, *static), *fixed)
    else:
        with jax.core.eval_context():
            linked = _linked(
                *static, list(map(float, fixed[0])), jax.tree.map(np.asarray, fixed[1])
            )
    if not traced:
        return linked
    return with_derivatives_of(partial(_by_last_rule, *static), linked, known, points)

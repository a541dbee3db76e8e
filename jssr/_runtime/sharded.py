"""Run a function inside ``shard_map`` as if there were one device.

Inside ``shard_map``, JAX's type for each value includes the mesh axes over which it varies. A
traced formula that is replayed, or a loop that starts from constants, lacks those axes and fails
the type check. No function of jssr communicates between devices, so it is safe to remove the axes
from the types of its inputs, and to add them to those of its outputs.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax

from jssr._runtime.arrays import Array
from jssr._runtime.settings import default_settings

T = TypeVar("T")


def _varying_axes(value: Array) -> frozenset[Any]:
    traced = isinstance(value, jax.core.Tracer)
    return frozenset(jax.typeof(value).manual_axis_type.varying if traced else ())


@cache
def _retype() -> Any:
    """The identity, from a value that varies over the axes ``old`` to one over ``new``."""
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

    primitive = Primitive("retype")
    primitive.def_impl(lambda x, old, new: x)
    primitive.def_abstract_eval(
        lambda x, old, new: x.update(manual_axis_type=x.manual_axis_type.update(varying=new))
    )
    mlir.register_lowering(primitive, lambda context, x, **_: [x])
    ad.deflinear2(
        primitive, lambda cotangent, x, old, new: [primitive.bind(cotangent, old=new, new=old)]
    )
    batching.defvectorized(primitive)
    return primitive


@default_settings()
def on_each_device(function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)``, under JAX's default settings, for a pure public function.

    It must close over no value that differs between devices.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return function(*arguments)
    axes, no_axes = (
        frozenset().union(*map(_varying_axes, jax.tree.leaves(arguments))),
        frozenset[Any](),
    )
    if not axes:
        return function(*arguments)

    def without_axes(leaf: Array) -> Array:
        if not isinstance(leaf, jax.core.Tracer):
            return leaf
        varying_leaf = jax.lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying")
        return _retype().bind(varying_leaf, old=axes, new=no_axes)

    results = function(*jax.tree.map(without_axes, arguments))
    return jax.tree.map(lambda leaf: _retype().bind(leaf, old=no_axes, new=axes), results)

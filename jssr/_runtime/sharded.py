"""Run a function inside ``shard_map`` as if there were one device.

There JAX types each value by the mesh axes over which it varies, and a traced formula that is
replayed, or a loop that starts from constants, lacks those types. No function here communicates, so
it is sound to take the types off its inputs and to put them on its outputs.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import jax

from jssr._runtime.arrays import Array
from jssr._runtime.settings import default_settings

T = TypeVar("T")


def _axes(value: Array) -> frozenset[Any]:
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
    ad.deflinear2(primitive, lambda back, x, old, new: [primitive.bind(back, old=new, new=old)])
    batching.defvectorized(primitive)
    return primitive


@default_settings()
def on_each_device(function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)``, under JAX's default settings, for a pure public function.

    It must close over no value that differs between devices.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return function(*arguments)
    axes, none = frozenset().union(*map(_axes, jax.tree.leaves(arguments))), frozenset[Any]()
    if not axes:
        return function(*arguments)

    def stripped(leaf: Array) -> Array:
        if not isinstance(leaf, jax.core.Tracer):
            return leaf
        whole = jax.lax.pcast(leaf, tuple(axes - _axes(leaf)), to="varying")
        return _retype().bind(whole, old=axes, new=none)

    found = function(*jax.tree.map(stripped, arguments))
    return jax.tree.map(lambda leaf: _retype().bind(leaf, old=none, new=axes), found)

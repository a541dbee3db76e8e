"""From a family's bare formula to a public method, which takes unchecked arrays."""

import inspect
import warnings
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import ApproximationWarning
from jssr._families import derived
from jssr._families.formulas.tables import tabulated_if_scalar
from jssr._families.formulas.versions import inside_a_formula
from jssr._families.parametric import for_each_member
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._runtime.compiling import cpu_options, is_for_brief_use
from jssr._runtime.precision import require_x64
from jssr._runtime.settings import default_settings
from jssr._runtime.sharded import on_each_device

Method = TypeVar("Method", bound=Callable[..., Any])


@jax.jit
def tails_and_density(dist: Any, x: Array) -> tuple[DeviceArray, ...]:
    """What one family's formula takes from another, under a name that the algebra knows."""
    logs = *derived.tails(dist, x).refined(), derived.logpdf(dist, x)
    return tuple(jnp.where(dist._legal(), log, jnp.nan) for log in logs)


@jax.jit
def composite_tails_and_density(dist: Any, x: Array) -> tuple[DeviceArray, ...]:
    """The same, under a name that tells the algebra that it may have steps or several peaks."""
    return tails_and_density(dist, x)


def _is_sound_at_each(dist: Any) -> Array:
    """``_is_sound`` in the shape of the parameters."""
    return for_each_member(lambda member: member._is_sound(), jax.lax.stop_gradient(dist))


def _is_traced_float(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer) and value.dtype == np.float64


def _floats(value: Any) -> Array:
    return (jnp if is_traced(value) else np).asarray(value, float)


def public(
    from_logs: Callable[[Array, Array, Array], Array] | None = None,
    lost: Callable[..., Array] | None = None,
) -> Callable[[Method], Method]:
    """Compile a method of array arguments; give NaN for traced parameters that are not allowed.

    ``from_logs`` gives its value from ``log F``, ``log S`` and ``log f``. ``lost`` takes the
    distribution, any argument and the value, and says where a formula loses the tail in question.
    """

    def decorate(method: Method) -> Method:
        def checked(unexamined: bool, dist: Any, *arrays: DeviceArray) -> tuple[DeviceArray, Array]:
            dist = tabulated_if_scalar(dist)
            is_valid = dist._legal() & _is_sound_at_each(dist) if unexamined else dist._legal()
            value = jnp.where(is_valid, method(dist, *arrays), jnp.nan)
            noise = lost and lost(*jax.lax.stop_gradient((dist, *arrays, value)))
            return (value if noise is None else jnp.where(noise, jnp.nan, value)), noise

        in_a_trace = jax.jit(checked, static_argnums=0)

        @cache
        def on_its_own(is_brief: bool) -> Callable[..., Any]:
            """With jssr's own options, which only an outermost program may have."""
            options = cpu_options(True, is_brief) if jax.default_backend() == "cpu" else None
            return jax.jit(partial(checked, False), compiler_options=options)

        signature = inspect.signature(method)

        @wraps(method)
        def call(*args: Any, **kwargs: Any) -> Array:
            dist, *values = signature.bind(*args, **kwargs).args
            require_x64()
            dist._require_known()
            arrays = [v if _is_traced_float(v) else _floats(v) for v in values]
            with default_settings():
                if derived.is_checked(dist):
                    return method(dist, *arrays)
                dist = dist._pinned()
                if from_logs is not None and inside_a_formula():
                    logs = composite_tails_and_density if dist._is_composite else tails_and_density
                    return from_logs(*logs(dist, *arrays))
                unexamined = bool(dist._versions()) and is_traced(dist)
                ready = dist if unexamined else tabulated_if_scalar(dist)
                if is_traced((dist, arrays)):
                    return on_each_device(partial(in_a_trace, unexamined), ready, *arrays)[0]
                with jax.core.eval_context():
                    value, noise = on_its_own(is_for_brief_use())(ready, *arrays)
            if noise is not None and np.any(noise):
                first = (np.broadcast_to(a, noise.shape)[np.asarray(noise)][0] for a in arrays)
                warnings.warn(
                    f"{method.__name__}({', '.join(f'{x:g}' for x in first)}) is NaN: the formula "
                    f"of {dist!r} cannot hold a tail so far out. {derived.LOST_TAIL}",
                    ApproximationWarning,
                    stacklevel=2,
                )
            return value

        return cast(Method, call)

    return decorate

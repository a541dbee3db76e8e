"""From a family's bare formula to a public method, which takes unchecked arrays."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import ApproximationWarning
from jssr._families import derived
from jssr._families.versions import inside_a_formula
from jssr._numerics.arrays import Array, DeviceArray, is_traced
from jssr._numerics.precision import require_x64
from jssr._numerics.sharded import on_each_device

Method = TypeVar("Method", bound=Callable[..., Any])


@jax.jit
def tails_and_density(dist: Any, x: Array) -> tuple[DeviceArray, ...]:
    """What one family's formula takes from another, under a name that the algebra knows."""
    logs = *derived.tails(dist, x).refined(), derived.logpdf(dist, x)
    return tuple(jnp.where(dist._legal(), log, jnp.nan) for log in logs)


def _is_traced_float(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer) and value.dtype == np.float64


def _floats(value: Any) -> Array:
    return (jnp if is_traced(value) else np).asarray(value, float)


def public(
    from_logs: Callable[[Array, Array, Array], Array] | None = None,
    lost: Callable[[Any, Array, Array], Array] | None = None,
) -> Callable[[Method], Method]:
    """Compile a method of array arguments; give NaN for illegal parameters that were traced.

    ``from_logs`` gives its value from ``log F``, ``log S`` and ``log f``. ``lost`` takes the
    argument and the value, and says where a formula cannot hold the tail that they are in.
    """

    def decorate(method: Method) -> Method:
        @jax.jit
        def compiled(dist: Any, *arrays: DeviceArray) -> tuple[DeviceArray, Array]:
            value = jnp.where(dist._legal(), method(dist, *arrays), jnp.nan)
            noise = lost and lost(*jax.lax.stop_gradient((dist, arrays[0], value)))
            return (value if noise is None else jnp.where(noise, jnp.nan, value)), noise

        signature = inspect.signature(method)

        @wraps(method)
        def call(*args: Any, **kwargs: Any) -> Array:
            dist, *values = signature.bind(*args, **kwargs).args
            require_x64()
            dist._require_known()
            arrays = [v if _is_traced_float(v) else _floats(v) for v in values]
            with jax.numpy_rank_promotion("allow"):
                if derived.is_checked(dist):
                    return method(dist, *arrays)
                if from_logs is not None and inside_a_formula():
                    return from_logs(*tails_and_density(dist._pinned(), *arrays))
                value, noise = on_each_device(compiled, dist._pinned(), *arrays)
            if noise is not None and not is_traced(noise) and np.any(noise):
                first = np.broadcast_to(arrays[0], noise.shape)[np.asarray(noise)][0]
                warnings.warn(
                    f"{method.__name__}({first:g}) is NaN: the formula of {dist!r} cannot hold a "
                    f"tail so far out. {derived.LOST_TAIL}",
                    ApproximationWarning,
                    stacklevel=2,
                )
            return value

        return cast(Method, call)

    return decorate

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
from jssr._runtime.settings import default_settings, require_x64
from jssr._runtime.sharded import on_each_device

Method = TypeVar("Method", bound=Callable[..., Any])
_REMEDY = (
    "State that tail in logs too, as logcdf or logsf, with expm1, log1p or jssr.special. A density "
    "or a hazard with very many cycles cannot be integrated at all: state its cdf or "
    "cumulative_hazard."
)


@jax.jit
def tails_and_density(dist: Any, x: Array) -> tuple[DeviceArray, ...]:
    """``log F``, ``log S`` and ``log f``, for a user's formula that calls another family.

    The algebra recognises this function by its name in the traced program.
    """
    logs = *derived.tails(dist, x).refined(), derived.logpdf(dist, x)
    return tuple(jnp.where(dist._legal(), log, jnp.nan) for log in logs)


@jax.jit
def composite_tails_and_density(dist: Any, x: Array) -> tuple[DeviceArray, ...]:
    """``tails_and_density``, named to tell the algebra that there may be steps or several peaks."""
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
    is_imprecise: Callable[..., Array] | None = None,
) -> Callable[[Method], Method]:
    """A decorator that makes a formula a public method: compiled, and safe for any input.

    A traced parameter cannot raise an error, so an illegal one gives NaN.

    Args:
        from_logs: Gives the method's value from ``log F``, ``log S`` and ``log f``. It is used when
            a user's formula calls the method, so that the algebra can work with those logs.
        is_imprecise: Takes the distribution, any argument and the value, and says where rounding
            has spoiled the value. There the method gives NaN, with a warning.
    """

    def decorate(method: Method) -> Method:
        def checked(examine: bool, dist: Any, *arrays: DeviceArray) -> tuple[DeviceArray, Array]:
            dist = tabulated_if_scalar(dist)
            is_valid = dist._legal() & _is_sound_at_each(dist) if examine else dist._legal()
            value = jnp.where(is_valid, method(dist, *arrays), jnp.nan)
            spoiled = is_imprecise and is_imprecise(*jax.lax.stop_gradient((dist, *arrays, value)))
            return (value if spoiled is None else jnp.where(spoiled, jnp.nan, value)), spoiled

        nested_program = jax.jit(checked, static_argnums=0)

        @cache
        def outermost_program(is_brief: bool) -> Callable[..., Any]:
            """Compiled with jssr's own options, which JAX allows only for an outermost program."""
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
                # Concrete parameters were examined in pinning; traced ones could not be.
                examine = bool(dist._versions()) and is_traced(dist)
                with_table = dist if examine else tabulated_if_scalar(dist)
                if is_traced((dist, arrays)):
                    return on_each_device(partial(nested_program, examine), with_table, *arrays)[0]
                with jax.core.eval_context():
                    value, spoiled = outermost_program(is_for_brief_use())(with_table, *arrays)
            if spoiled is not None and np.any(spoiled):
                first = (np.broadcast_to(a, spoiled.shape)[np.asarray(spoiled)][0] for a in arrays)
                warnings.warn(
                    f"{method.__name__}({', '.join(f'{x:g}' for x in first)}) is NaN: the formula "
                    f"of {dist!r} loses precision so far into the tail. {_REMEDY}",
                    ApproximationWarning,
                    stacklevel=2,
                )
            return value

        return cast(Method, call)

    return decorate

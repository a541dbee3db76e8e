"""The settings of JAX that jssr needs: double precision, and the defaults that tracing assumes."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import jax

from jssr._errors import JssrError

#: JAX's defaults. Other values of the first three would stop a trace, and of the last would change
#: the random numbers that a seed gives.
_DEFAULTS: tuple[tuple[str, Any, object], ...] = (
    ("jax_numpy_rank_promotion", jax.numpy_rank_promotion, "allow"),
    ("jax_numpy_dtype_promotion", jax.numpy_dtype_promotion, "standard"),
    ("jax_disable_jit", jax.disable_jit, False),
    ("jax_threefry_partitionable", jax.threefry_partitionable, True),
)


@contextlib.contextmanager
def default_settings() -> Iterator[None]:
    """In this thread, restore the default settings of JAX that jssr's programs assume."""
    with contextlib.ExitStack() as stack:
        for name, setting, default in _DEFAULTS:
            if getattr(jax.config, name) != default:
                stack.enter_context(setting(default))
        yield


def enable_x64() -> None:
    """Switch JAX to float64, unless the user has made that choice in the environment."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


def require_x64() -> None:
    """Raise if JAX would compute in float32."""
    if jax.dtypes.canonicalize_dtype(float).itemsize < 8:
        raise JssrError(
            "jssr needs double precision, but JAX is set to float32. Unset JAX_ENABLE_X64, or "
            'call jax.config.update("jax_enable_x64", True).'
        )

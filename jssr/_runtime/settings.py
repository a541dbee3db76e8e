"""The settings of JAX under which jssr traces its programs, whatever the user has chosen."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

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

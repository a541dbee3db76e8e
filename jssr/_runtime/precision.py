"""Double precision: switched on at import, and required by every computation."""

import os

import jax

from jssr._errors import JssrError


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

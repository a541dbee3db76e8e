"""A plain error for a user's formula that JAX cannot trace."""

import contextlib
import re
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from jssr._errors import InputError

_NOT_THE_USERS = {"contextlib", "jax", "jaxlib", "jssr", "numpy", "scipy"}


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Explain the errors of a user's formula that was written for NumPy, with its place."""
    try:
        yield
    except (NotImplementedError, ValueError) as error:
        if not re.search("igamma|Betainc gradient", str(error)):
            raise
        raise InputError(
            "JAX's gammainc and betainc lack the derivatives in their shapes that jssr needs. "
            "Inside a loop or on arrays, use jssr.special.gammainc and jssr.special.betainc."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        theirs = [
            (frame.f_code, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USERS
        ]
        if not theirs:
            raise
        code, line = theirs[-1]
        raise InputError(
            f"JAX cannot trace {code.co_name}, at line {line} of "
            f"{Path(code.co_filename).name}. Use jax.numpy in place of numpy, math and scipy, "
            "and jnp.where in place of if."
        ) from error

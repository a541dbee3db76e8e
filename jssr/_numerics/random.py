"""Random keys and uniform variates."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, whole_number
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.settings import default_settings


def seed_words(seed: object) -> np.ndarray:
    """The two 32-bit words of the Threefry key for an integer seed."""
    number = whole_number("seed", seed, least=0)
    if number >= 2**63:
        raise InputError(f"seed must be less than 2**63, not {number}.")
    return np.array([number >> 32, number & 0xFFFFFFFF], np.uint32)


def key_of(words: Array, path: Array = ()) -> DeviceArray:
    """The Threefry key with these two ``words``, after folding in each index of ``path``."""
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    if not len(path):
        return key
    # A loop, since each copy of Threefry takes a tenth of a second to compile.
    return jax.lax.scan(lambda key, index: (jax.random.fold_in(key, index), None), key, path)[0]


def as_key(key: Array) -> Array:
    """A JAX key of any kind as it is, or the Threefry key for an integer seed."""
    if hasattr(key, "dtype") and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key
    if hasattr(key, "dtype") and key.dtype == np.uint32 and np.shape(key) in ((2,), (4,)):
        # The bare words that ``jax.random.PRNGKey`` gives.
        is_threefry, default = np.shape(key) == (2,), jax.default_prng_impl.value
        if is_threefry != (default == "threefry2x32"):  # JAX would take it for the default kind
            return jax.random.wrap_key_data(key, impl="threefry2x32" if is_threefry else "rbg")
        return key
    if isinstance(key, jax.Array) and key.shape == ():
        return jax.random.key(key, impl="threefry2x32")
    return key_of(seed_words(key))


@default_settings()
@partial(jax.jit, static_argnums=1, inline=True)
def open_uniform(key: DeviceArray, shape: tuple[int, ...]) -> DeviceArray:
    """Uniform variates that are never 0 or 1: JAX's, shifted by half of their spacing."""
    return jax.random.uniform(key, shape, jnp.float64) + 2.0**-53

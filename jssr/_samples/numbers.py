"""Conversion of the values and counts that users give to checked arrays."""

import numbers
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced
from jssr._runtime.resident import require_local
from jssr._runtime.schedules import schedule


def as_numbers(what: str, values: Any) -> Array:
    """``values`` as an array of floats. Text is refused, and a missing entry becomes NaN."""
    require_local(what, values)
    if is_traced(values):
        return jax.numpy.asarray(values, float)
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked entries. Remove them, as with .compressed().")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths.") from None
    if array.dtype.kind in "iuf":
        return array.astype(float)
    flat = np.full(array.size, np.nan)
    for position, item in enumerate(array.ravel().tolist()):
        is_number = isinstance(item, numbers.Number) and not isinstance(item, bool | complex)
        if is_number and array.dtype.kind == "O":
            flat[position] = item
        elif item is not None and type(item).__name__ != "NAType":
            raise InputError(f"{what} holds {item!r}, which is not a number. Give numbers only.")
    return flat.reshape(array.shape)


def stays_on_device(values: Any) -> bool:
    """Whether these are a batch of numbers on a device, and the schedule can use them there."""
    return (
        isinstance(values, jax.Array)
        and not isinstance(values, jax.core.Tracer)
        and values.ndim == 2
        and values.size > 0
        and values.dtype.kind in "iuf"
        and schedule().keeps_on_device
    )


def as_values(what: str, values: Any) -> Array:
    """``as_numbers``, except that a batch on a device is not copied to the host."""
    return values.astype(float) if stays_on_device(values) else as_numbers(what, values)


def as_counts(what: str, values: Any, least: int) -> Array:
    """``values`` as floats, provided that each is a whole number and at least ``least``."""
    array = as_numbers(what, values)
    if not is_traced(array):
        for bad in array[~((array >= least) & (array == np.round(array)) & np.isfinite(array))]:
            raise InputError(
                f"{what} holds {bad:g}. Each must be a whole number of at least {least}."
            )
    return array

"""Checks that the built-in samples make of their arguments."""

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._samples.numbers import as_counts, as_numbers, as_values
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms

#: Times that agree to this relative tolerance are the same time, but for rounding.
TIME_TOLERANCE = 1e-9
#: The entries that a mask may have, as text.
_FLAGS = {"0", "1", "0.0", "1.0", "True", "False"}


def broadcast_to_values(what: str, array: Array, values: Array) -> Array:
    """``array`` in the shape of ``values``; one row of it may serve a whole batch."""
    if array.shape not in (values.shape, values.shape[-1:]):
        raise InputError(
            f"{what} has {describe_shape(array)}, but there are {describe_shape(values)} in "
            "values. Give one for each."
        )
    return namespace(array).broadcast_to(array, values.shape)


def describe_shape(array: Array) -> str:
    return f"{' x '.join(map(str, array.shape)) or 1} entries"


def values_of(sample: Sample, name: str = "values") -> Array:
    """A field of a sample as an array of floats, with at least one dimension."""
    what = f"{type(sample).__name__}: {name}"
    values = as_values(what, getattr(sample, name))
    if values.ndim == 0:
        raise InputError(f"{what} is a single number. Give a list or an array.")
    return values


def increments(terms: Terms) -> Array:
    """Each value minus the one before it; NaN for the first, and for padding."""
    xp = namespace(terms)
    with np.errstate(invalid="ignore"):
        return xp.where(terms.present, xp.diff(terms.x, axis=1, prepend=np.nan), np.nan)


def mask_of(sample: Sample, name: str, values: Array) -> Array:
    """A mask in the shape of ``values``, or ``None`` if the sample was given none."""
    argument, what = getattr(sample, name), f"{type(sample).__name__}: {name}"
    if argument is None:
        return None
    mask = namespace(argument).asarray(argument)
    if mask.dtype != bool and not is_traced(mask):
        for bad in (item for item in mask.ravel().tolist() if str(item) not in _FLAGS):
            raise InputError(f"{what} holds {bad!r}. It must be a mask of True and False.")
        mask = as_numbers(what, mask * 1)
    return broadcast_to_values(what, mask.astype(bool), values)


def repeat_by_counts(sample: Sample, counts: Array, values: Array) -> None:
    """Repeat each unit of one sample ``counts`` times, in every array of the sample."""
    what = f"{type(sample).__name__}: counts"
    if is_traced(counts):
        raise InputError(f"{what} set the sample's size, so they cannot be traced by JAX.")
    counts = broadcast_to_values(what, as_counts(what, counts, 0), values)
    if values.ndim > 1:
        raise InputError(f"{what}= is for one sample. Give a batch as a list of them.")
    for name in sample._array_names():
        vars(sample)[name] = np.repeat(vars(sample)[name], counts.astype(int))

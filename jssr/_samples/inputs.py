"""Conversion of the data that users pass, in any form, to padded rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import is_traced
from jssr._samples.designs.base import check_design
from jssr._samples.numbers import as_numbers, as_values
from jssr._samples.observed import Complete
from jssr._samples.rows import Rows, no_values, rows_of, rows_of_each
from jssr._samples.sample import Sample, settings_equal


def _dimensions(sample: Sample) -> int:
    return len(sample._shape)


def as_sample(label: str, data: Any, for_many: str = "jssr.fit_many") -> Sample:
    """One sample. A masked array's masked entries are left out."""
    if not isinstance(data, Sample):
        values = as_numbers(
            label, data.compressed() if np.ma.is_masked(data) and data.ndim == 1 else data
        )
        if values.ndim == 0:
            raise InputError(
                f"{label} is the single value {data!r}. Give a list or an array of values."
            )
        data = Complete._unchecked(values=values[:, 0] if values.shape[1:] == (1,) else values)
    if _dimensions(data) != 1:
        raise InputError(
            f"{label} has {_dimensions(data)} dimensions, but one sample has one. "
            f"For many data sets, one a row, use {for_many}."
        )
    return data


def is_batch(data: Any) -> bool:
    """Whether data for one distribution hold many data sets rather than one."""
    if isinstance(data, Sample):
        return _dimensions(data) > 1
    if isinstance(data, list | tuple):
        return bool(data) and (isinstance(data[0], Sample) or np.ndim(data[0]) > 0)
    return np.ndim(data) > 1


def _same_kind(first: Sample, other: Sample) -> bool:
    """Whether two samples can be rows of one batch."""
    return (
        type(first) is type(other)
        and first._kind == other._kind
        and settings_equal(first._design, other._design)
        and first._batch_key == other._batch_key
    )


def _batch_rows(label: str, data: Any) -> Rows:
    """Rows from a 2-D array, a batched sample or a list of samples."""
    if not is_batch(data):
        raise InputError(
            f"{label} must hold one data set a row: a 2-D array or a list of samples. "
            "For a single data set use jssr.fit."
        )
    if isinstance(data, list | tuple) or np.ma.is_masked(data):
        samples = [as_sample(f"{label}, row {n},", row) for n, row in enumerate(data)]
        if not all(_same_kind(samples[0], sample) for sample in samples):
            raise InputError(
                f"{label} mixes kinds of sample or designs. Fit each kind in its own batch."
            )
        return rows_of_each(samples)
    sample = (
        data if isinstance(data, Sample) else Complete._unchecked(values=as_values(label, data))
    )
    if _dimensions(sample) != 2 or not len(sample):
        raise InputError(
            f"{label} must have two dimensions and at least one row, one for each data set."
        )
    return rows_of(sample)


def rows_by_label(data: Mapping[str, Any], batched: bool, for_many: str = "jax.vmap") -> list[Rows]:
    """Rows for each label. A side whose data are ``None`` gets empty samples.

    ``for_many`` is what an error recommends if a batch comes where one sample is expected.
    """
    with_data = {
        label: _batch_rows(label, values)
        if batched
        else rows_of(as_sample(label, values, for_many))
        for label, values in data.items()
        if values is not None
    }
    counts = {label: len(rows) for label, rows in with_data.items()}
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{label} has {count}" for label, count in counts.items())
        raise InputError(f"Every side needs the same number of data sets, but {sizes}.")
    for label, rows in with_data.items():
        if not is_traced(rows.stored):
            check_design(label, rows)
    empty = no_values(max(counts.values(), default=1))
    return [with_data.get(label, empty) for label in data]


def as_rows(data: Mapping[str, Any], batched: bool) -> list[Rows]:
    """``rows_by_label`` for callers that need concrete values: traced data are refused."""
    rows = rows_by_label(data, batched, "jssr.fit_many")
    refuse_traced([side.stored for side in rows], "The data")
    return rows


def refuse_traced(tree: Any, what: str) -> None:
    """Raise if any array of ``tree`` is a JAX tracer."""
    if is_traced(tree):
        raise InputError(
            f"{what} are being traced by jit, vmap or grad, but this function has to see their "
            "values. Under a trace, fit with jssr.solve."
        )

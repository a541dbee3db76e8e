"""From what users pass as data to padded rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jssr._errors import InputError, suggest
from jssr._model.layout import Space
from jssr._model.model import Model
from jssr._samples.designs.base import check_design
from jssr._samples.numbers import as_numbers
from jssr._samples.observed import Complete
from jssr._samples.rows import Rows, no_values, rows_of, rows_of_each
from jssr._samples.sample import Sample, alike


def _dimensions(sample: Sample) -> int:
    return len(sample._shape)


def as_sample(label: str, data: Any) -> Sample:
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
            "For many data sets, one a row, use jssr.fit_many."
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
        and alike(first.design, other.design)
        and first._variant == other._variant
    )


def _batch_rows(label: str, data: Any) -> Rows:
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
        data if isinstance(data, Sample) else Complete._unchecked(values=as_numbers(label, data))
    )
    if _dimensions(sample) != 2 or not len(sample):
        raise InputError(
            f"{label} must have two dimensions and at least one row, one for each data set."
        )
    return rows_of(sample)


def as_rows(data: Mapping[str, Any], batched: bool) -> list[Rows]:
    """Rows for each label. A side whose data are ``None`` gets empty samples."""
    given = {
        label: _batch_rows(label, values) if batched else rows_of(as_sample(label, values))
        for label, values in data.items()
        if values is not None
    }
    counts = {label: len(rows.terms.x) for label, rows in given.items()}
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{label} has {count}" for label, count in counts.items())
        raise InputError(f"Every side needs the same number of data sets, but {sizes}.")
    for label, rows in given.items():
        check_design(label, rows)
    empty = no_values(max(counts.values(), default=1))
    return [given.get(label, empty) for label in data]


def check_model(model: object) -> Model:
    """``model``, provided that it is one and has something to estimate."""
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument must be a jssr.Model, not {model!r}. "
            "To fit one distribution to one sample, use jssr.fit_distribution."
        )
    if not model.free:
        raise InputError(
            "Every parameter of the model is known. Leave some out, or use jssr.reliability."
        )
    return model


def space_of(model: object) -> Space:
    return check_model(model)._pinned_space()


def by_label(model: Model, strength: Any, stress: Any) -> dict[str, Any]:
    """Each distribution's data."""
    space, each = check_model(model)._space, []
    for side, dists, data in (
        ("strength", model.strength, strength),
        ("stress", model.stress, stress),
    ):
        if not isinstance(dists, Sequence):
            each.append(data)
        elif data is None:
            each += [None] * len(dists)
        elif isinstance(data, Sample) or not hasattr(data, "__len__") or len(data) != len(dists):
            raise InputError(
                f"The model has {len(dists)} {side} distributions, so {side}= must be a list of "
                "as many."
            )
        else:
            each += list(data)
    for label, dist, data in zip(space.labels, space.templates, each, strict=True):
        if data is None and dist._free():
            raise InputError(
                f"{label}: no data were given, but {dist!r} has free parameters. Pass its sample."
            )
    return dict(zip(space.labels, each, strict=True))


def start_row(space: Space, start: Mapping[str, Any] | None) -> np.ndarray | None:
    """Starting values in the order of the free parameters; NaN for those not given."""
    if start is None:
        return None
    columns = dict.fromkeys(space.names, np.array(np.nan))
    for name, value in start.items():
        if name not in columns:
            raise InputError(
                f"start names {name!r}, which is not a free parameter. {suggest(name, space.names)}"
            )
        columns[name] = values = as_numbers(f"start[{name!r}]", value)
        legal = space.layout.ranges[space.names.index(name)]
        for bad in values[~legal.holds(values)]:
            raise InputError(f"start: {name} = {bad:g} is not allowed. It must be {legal}.")
    return np.stack(np.broadcast_arrays(*columns.values()), -1)

"""Check what users pass as a model, its data and starting values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jssr._errors import InputError, suggest
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._samples.inputs import refuse_traced
from jssr._samples.numbers import as_numbers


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


def space_of(model: object) -> ParameterSpace:
    """A checked model's parameter space, with any user's families pinned as they are now."""
    space = check_model(model)._pinned_space()
    refuse_traced(space.templates, "The model's known parameters")
    return space


def by_label(model: Model, strength: Any, stress: Any) -> dict[str, Any]:
    """The data for each of the model's distributions, by its label."""
    return check_model(model)._data_by_label(strength, stress)


def start_row(space: ParameterSpace, start: Mapping[str, Any] | None) -> Array:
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
        for bad in () if is_traced(values) else values[~legal.holds(values)]:
            raise InputError(f"start: {name} = {bad:g} is not allowed. It must be {legal}.")
    xp = namespace(columns)
    return xp.stack(xp.broadcast_arrays(*columns.values()), -1)

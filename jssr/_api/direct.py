"""Quantities that need no ``Fit``: the UMVUE, Mann-Whitney, and a design's information."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jssr._api.cautions import warn_if_paired
from jssr._api.display import PREVIEW_ROWS, Displayed, Paragraph, TextTable, omitted
from jssr._api.estimated import Immutable, delivered
from jssr._api.formatting import probability
from jssr._api.inputs import by_label, space_of
from jssr._errors import ApproximationWarning, ConvergenceWarning, FitError, InputError, one_of
from jssr._estimation.information import expected_information
from jssr._estimation.screening import explain, screen
from jssr._estimation.status import Status
from jssr._estimation.umvue import check_umvue, umvue_of
from jssr._families.base import Distribution
from jssr._families.location_scale import Normal
from jssr._families.wrappers import require_distribution
from jssr._inference.bounds import Interval, tail_probabilities
from jssr._inference.mann_whitney import ModelFree, check_model_free, model_free
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model, build_space
from jssr._model.systems import System, as_system, as_target
from jssr._samples.designs import Design
from jssr._samples.inputs import as_rows, is_batch
from jssr._samples.rows import Rows
from jssr._samples.schemes.sources import as_source


def _invalid_rows(space: ParameterSpace, data: Sequence[Rows], batched: bool) -> np.ndarray:
    """A mask of the rows with unusable values. Raise for a single data set; warn for a batch."""
    invalid = screen(space, data)[1] == Status.INVALID
    if invalid.any():
        first = int(invalid.argmax())
        reason = explain(space, data, first)
        if not batched:
            raise InputError(reason)
        message = (
            f"{invalid.sum()} of {len(invalid)} rows are invalid and give NaN. The first is row "
            f"{first}: {reason}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return invalid


def _report_missing(
    values: np.ndarray, invalid: np.ndarray, batched: bool, requirement: str
) -> Any:
    """``values``, with NaN in the invalid rows. Raise or warn if a valid row has none."""
    missing = np.isnan(values).any(tuple(range(values.ndim - 1))) & ~invalid
    if missing.any() and not batched:
        raise FitError(requirement)
    if missing.any():
        warnings.warn(
            f"{missing.sum()} of {len(missing)} rows give NaN. {requirement}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return np.where(invalid, np.nan, values)


def umvue(model: Model, *, strength: Any, stress: Any, system: System | None = None) -> Any:
    """The uniformly minimum variance unbiased estimate of R.

    Args:
        model: Two sides whose ``log S``, or whose ``log F``, is one known function times the free
            parameter, such as Weibulls with one known shape. jssr recognises that by itself.
        strength: For ``log S`` a complete, type II or progressively censored sample, or upper
            records; for ``log F`` a complete sample or lower records. Or a batch of them, one data
            set a row.
        stress: Likewise.
        system: Of up to 200 like components under one stress. With none, one component.

    Returns:
        A float; for a batch, an array with NaN, and a warning, where there is no estimate. With
        fewer failures of strength than components it may lie outside [0, 1], and is not clipped.

    Raises:
        InputError: The model, the kind of sample or the system is not one of those, or a value is
            not allowed.
        FitError: A single data set has fewer than two failures on a side.

    Examples:
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> round(jssr.umvue(model, strength=[4, 8], stress=[1, 3]), 4)
        0.8333
    """
    space, batched = space_of(model), is_batch(strength)
    data = as_rows(by_label(model, strength, stress), batched)
    check_umvue(space, data, as_target(system))
    invalid = _invalid_rows(space, data, batched)
    values = umvue_of(space, data, as_target(system))
    if (outside := (values < 0) | (values > 1)).any():
        where = f" in {outside.sum()} of {len(values)} rows" * batched
        warnings.warn(
            f"The UMVUE lies outside [0, 1]{where}, as it can with fewer failures of strength than "
            "the system has components. Clipping would bias it; prefer jssr.fit.",
            ApproximationWarning,
            stacklevel=2,
        )
    requirement = (
        "The UMVUE needs two or more failures on each side, not all at the truncation point, and "
        "families that are of one exponential type around the fit."
    )
    return delivered(_report_missing(values, invalid, batched, requirement), batched)


class MannWhitney(Immutable, Displayed):
    """What ``mann_whitney`` returns: the model-free estimate of R, for one data set or a batch."""

    _data: list[Rows]
    _invalid: np.ndarray
    _batched: bool

    def __init__(self, data: list[Rows], invalid: np.ndarray, batched: bool) -> None:
        vars(self).update(_data=data, _invalid=invalid, _batched=batched)

    def _estimate_for(self, system: System | None) -> ModelFree:
        return model_free(as_system(system), self._data)

    def reliability(self, system: System | None = None) -> Any:
        """The share of all choices of units in which the system holds; a tie counts half.

        Args:
            system: A system of like components. With none, one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: ``system`` is not such a system.
            FitError: A single data set has fewer strengths than the system has components.
        """
        requirement = "The estimate needs at least as many strengths as the system has components."
        values = self._estimate_for(system).reliability
        values = _report_missing(values, self._invalid, self._batched, requirement)
        return delivered(values, self._batched)

    def failure_probability(self, system: System | None = None) -> Any:
        """``1 - reliability(system)``.

        Args:
            system: A system of like components. With none, one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: ``system`` is not such a system.
            FitError: A single data set has fewer strengths than the system has components.
        """
        return 1 - self.reliability(system)

    def interval(
        self, system: System | None = None, *, level: float = 0.95, side: str = "two-sided"
    ) -> Interval:
        """A confidence interval on the logit scale, from the jackknife variance and Student's t.

        Samples that do not overlap have no such variance, and get Wilson's binomial bounds.

        Args:
            system: A system of like components. With none, one component.
            level: The confidence level.
            side: ``"two-sided"``; or ``"lower"`` or ``"upper"`` for that bound alone.

        Returns:
            The two bounds: floats, or for a batch arrays with NaN where there is no interval.

        Raises:
            InputError: The system or an option is not allowed.
            FitError: A single data set has too few values.
        """
        requirement = (
            "The interval needs two or more values of each rank, and more strengths than "
            "components."
        )
        bounds = _report_missing(
            self._estimate_for(system).bounds(tail_probabilities(level, side)),
            self._invalid,
            self._batched,
            requirement,
        )
        return Interval(*(delivered(bound, self._batched) for bound in bounds))

    def _first_rows(self) -> list[tuple[str, ...]]:
        """R and its 95% interval, for the first few data sets."""
        estimate = model_free(as_system(None), [rows[:PREVIEW_ROWS] for rows in self._data])
        values = [estimate.reliability, *estimate.bounds(tail_probabilities(0.95, "two-sided"))]
        columns = np.where(self._invalid[:PREVIEW_ROWS], np.nan, values)
        return [tuple(map(probability, row)) for row in columns.T]

    def _paragraphs(self) -> list[Paragraph]:
        if self._batched:
            return [f"Mann-Whitney estimates for {len(self._invalid)} data sets"]
        return ["Mann-Whitney R = {}, 95% interval {} to {}".format(*self._first_rows()[0])]

    def _preview(self) -> list[Paragraph]:
        header, rows = ("R", "95% lower", "95% upper"), self._first_rows()
        if not self._batched:
            return ["Mann-Whitney estimate", TextTable([header, *rows], left=0)]
        return [
            *self._paragraphs(),
            TextTable([("row", *header), *((str(n), *row) for n, row in enumerate(rows))]),
            *omitted(len(rows), len(self._invalid), "reliability() has them all"),
        ]


def mann_whitney(*, strength: Any, stress: Any) -> MannWhitney:
    """Estimate R without a model, by the share of all pairs in which the strength is greater.

    The two samples must be independent. If each strength has its own stress, the model-free
    estimate is the share of those pairs that hold, with a binomial interval.

    Args:
        strength: A complete sample or a balanced ranked set sample; or a batch of them, one data
            set a row.
        stress: Likewise.

    Returns:
        A result that gives the estimate and its interval for any system of like components.

    Raises:
        InputError: The estimate would be biased for this kind of sample, or a single data set has a
            value that cannot be used.

    Warns:
        JssrWarning: The samples' rank correlation shows that they are pairs.

    Examples:
        >>> round(jssr.mann_whitney(strength=[2, 4, 8], stress=[1, 3]).reliability(), 4)
        0.8333
    """
    batched = is_batch(strength)
    data = as_rows({"strength": strength, "stress": stress}, batched)
    # Screening needs a model, and this one allows any finite value.
    real_line = Model(Normal(scale=1.0), Normal(scale=1.0))._space
    for label, rows in zip(real_line.labels, data, strict=True):
        check_model_free(label, rows)
    invalid = _invalid_rows(real_line, data, batched)
    remedy = "Use the share of the pairs that hold, with a binomial interval, or fit a copula."
    warn_if_paired(data, "The Mann-Whitney estimate", remedy)
    return MannWhitney(data, invalid, batched)


def fisher_information(
    dist: Distribution, design: Design, *, params: Sequence[str] | None = None
) -> np.ndarray:
    """The expected information in one sample: ``-E[the Hessian of the log-likelihood]``.

    Args:
        dist: A distribution with every parameter known.
        design: A built-in design, such as ``SRS(30)``.
        params: The names of the parameters that it concerns. By default, all of them.

    Returns:
        A square matrix, in the order of ``params``.

    Raises:
        InputError: A parameter is free, unknown or at the limit of its range, or the design has no
            expected information.

    Examples:
        >>> jssr.fisher_information(jssr.Exponential(2.0), jssr.SRS(8)).round(6)  # n / scale**2
        array([[2.]])
    """
    dist = require_distribution("The first argument", dist)
    as_source(dist)
    if not isinstance(design, Design):
        raise InputError(f"design must be one such as jssr.SRS(30), not {design!r}.")
    names = list(dist.params if params is None else params)
    for name in names:
        one_of("parameter", name, dist.params)
    space = build_space({"sample": dist.replace(**dict.fromkeys(names))._pinned()}, 1)
    transform = space.transform(np.full(len(names), np.inf))
    with np.errstate(all="ignore"):
        u = np.array(transform.coordinates([dist.params[name] for name in space.names], np))
    for name, coordinate in zip(space.names, u, strict=True):
        if np.isinf(coordinate) and not any(space.layout.moving):
            raise InputError(f"{dist!r} is at the limit of {name}. Leave that out of params=.")
    pinned = design._pinned([dist._pinned()])
    scheme = jax.tree.map(lambda leaf: leaf[None], pinned._scheme(pinned.size))
    matrix = expected_information(space, [scheme], u[None])[0]
    # The chain rule, from the unconstrained coordinates to the parameters.
    derivatives = transform.jacobians(u)
    order = [space.names.index(name) for name in names]
    return (matrix / np.outer(derivatives, derivatives))[np.ix_(order, order)]

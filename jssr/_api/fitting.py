"""``fit``, ``fit_many`` and ``fit_distribution``."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from jssr._api.estimated import failure_of, tally
from jssr._api.inputs import by_label, space_of, start_row
from jssr._api.results import DistributionFit, Fit, Fits
from jssr._errors import ConvergenceWarning, InputError, one_of
from jssr._estimation.criteria.built_in import CRITERIA, as_criterion
from jssr._estimation.criteria.objective import LIKELIHOOD, TWO_STEP, Criterion
from jssr._estimation.criteria.ordered import CENSORED
from jssr._estimation.criteria.traced import pinned_criterion
from jssr._estimation.estimate import estimate
from jssr._estimation.search.searches import SOLVERS
from jssr._estimation.status import succeeded
from jssr._families.base import Distribution
from jssr._families.wrappers import require_distribution
from jssr._inference.analysis import Analysis
from jssr._model.factors.base import Method
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model, build_space
from jssr._samples.inputs import as_rows, refuse_traced
from jssr._samples.rows import Rows

METHODS = CRITERIA | {TWO_STEP.name: TWO_STEP}
_CENSORING_ADVICE = " If it allows for censoring, set handles_censoring = True in its class."


def as_method(method: object) -> Criterion:
    """The estimator that a name stands for, or the one that is given."""
    if not isinstance(method, str):
        return as_criterion(method)
    one_of("method", method, METHODS)
    return METHODS[method]


def _objection(criterion: Criterion, rows: Rows, whatever_the_values: bool) -> str | None:
    """Why a criterion is inconsistent for a sample, or ``None``.

    With ``whatever_the_values``, only reasons that follow from the kind of sample count.
    """
    for applies, complaint in criterion._objections(rows):
        if applies is True or (not whatever_the_values and np.any(applies)):
            return complaint
    return None


def check_consistent(
    criterion: Criterion,
    space: ParameterSpace,
    data: Sequence[Rows],
    whatever_the_values: bool = False,
) -> None:
    """Raise if an estimator would be biased, however large the sample, for one side's design."""
    if criterion == TWO_STEP:
        space.require(Method.TWO_STEP)
        if not space.layout.joint:
            raise InputError('method="two-step" is for a model with a copula. Use "mle".')
    for factor in space.layout.joint:
        if criterion not in (LIKELIHOOD, TWO_STEP):
            raise InputError(
                f'method="{criterion.name}" cannot fit a {factor.label}. Use "mle" or "two-step".'
            )
        factor.check_samples(data)
    for label, rows, slots in zip(space.labels, data, space.layout.slots, strict=True):
        objection_to = partial(_objection, rows=rows, whatever_the_values=whatever_the_values)
        if slots and (objection := objection_to(criterion)):
            alternatives = ", ".join(
                f'"{c.name}"' for c in CRITERIA.values() if not objection_to(c)
            )
            advice = (
                "" if criterion.name in CRITERIA or objection != CENSORED else _CENSORING_ADVICE
            )
            raise InputError(
                f'{label}: method="{criterion.name}" is not consistent for {objection}. '
                f"Use {alternatives}.{advice}"
            )


def analyse(
    space: ParameterSpace,
    data: Mapping[str, Any],
    batched: bool,
    method: str | Criterion = "mle",
    solver: str = "newton",
    start: Mapping[str, Any] | None = None,
    information: str = "observed",
) -> Analysis:
    """Check everything and fit. A single fit that fails raises; failed rows of a batch warn."""
    criterion = as_method(method)
    one_of("solver", solver, SOLVERS)
    one_of("information", information, ("observed", "expected"))
    if information == "expected" and criterion != LIKELIHOOD:
        raise InputError('information="expected" gives the covariance of method="mle" only.')
    if information == "expected":
        space.require(Method.EXPECTED_INFORMATION)
    rows = as_rows(data, batched)
    check_consistent(criterion, space, rows)
    starts = start_row(space, start)
    refuse_traced((space.templates, starts), "The known or starting values")
    if starts is not None and starts.shape[:-1] not in ((), (len(rows[0]),)):
        raise InputError("start must give each parameter one value, or one for each data set.")
    fits = estimate(space, rows, pinned_criterion(criterion, space, rows), solver, starts)
    failed = np.flatnonzero(~succeeded(fits.optimum.status))
    if len(failed) and not batched:
        raise failure_of(fits, 0)
    if len(failed):
        warnings.warn(
            f"{len(failed)} of {len(fits.optimum.status)} fits failed "
            f"({tally(fits.optimum.status[failed])}) "
            f"and hold NaN. The first is row {failed[0]}: {failure_of(fits, failed[0])}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return Analysis(fits, information == "expected")


def fit(
    model: Model,
    *,
    strength: Any = None,
    stress: Any = None,
    method: str | Criterion = "mle",
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    information: str = "observed",
) -> Fit:
    """Estimate a model's free parameters from one data set.

    Args:
        model: What to fit.
        strength: Any array-like or sample object; a list of them if the model has a list of
            distributions. A side with no free parameter needs none, and a fixed one takes none.
        stress: Likewise.
        method: ``"mle"``, ``"moments"``, ``"percentile"``, ``"percentile-hazard"``,
            ``"percentile-quantile"``, ``"lse"``, ``"wlse"``, ``"mps"``, or a ``Criterion``.
            A model with a copula takes ``"mle"``, or ``"two-step"`` to fit its margins first.
        solver: ``"newton"``, or ``"lbfgs"`` for jaxopt's L-BFGS polished by Newton's method.
        start: Parameter values by name, tried besides the default starts.
        information: ``"observed"`` or ``"expected"``: which one the covariance inverts.

    Returns:
        The estimates, from which R, any other target and their intervals follow.

    Raises:
        InputError: The data or an option cannot be used.
        FitError: There is no estimate, as when the likelihood has no finite maximum.

    Examples:
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> fit = jssr.fit(model, strength=[4, 8], stress=[1, 3])
        >>> round(fit.params["strength.scale"], 6), round(fit.reliability(), 6)
        (6.0, 0.75)
        >>> round(fit.interval(side="lower").lower, 4)
        0.3667
    """
    data = by_label(model, strength, stress)
    return Fit(analyse(space_of(model), data, False, method, solver, start, information), model)


def fit_many(
    model: Model,
    *,
    strength: Any = None,
    stress: Any = None,
    method: str | Criterion = "mle",
    solver: str = "newton",
    start: Mapping[str, Any] | None = None,
    information: str = "observed",
) -> Fits:
    """Fit a model to many data sets at once.

    Args:
        model: What to fit.
        strength: A 2-D array or a batched sample object, one data set a row. For rows of different
            sizes, a list of samples or a masked array. Otherwise as for ``fit``.
        stress: Likewise, with as many rows.
        method: The estimator, as for ``fit``.
        solver: ``"newton"`` or ``"lbfgs"``, as for ``fit``.
        start: By parameter name, one value or one for each data set, tried besides the default
            starts.
        information: ``"observed"`` or ``"expected"``: which one the covariance inverts.

    Returns:
        The fits. A row that fails has its status and NaN.

    Raises:
        InputError: An option or the shape of the data cannot be used.

    Warns:
        ConvergenceWarning: Once, with a count of the rows that failed.

    Examples:
        >>> model = jssr.Model(jssr.Exponential(), jssr.Exponential())
        >>> fits = jssr.fit_many(model, strength=[[4, 8], [1, 3]], stress=[[1, 3], [1, 3]])
        >>> fits.reliability().round(6).tolist()
        [0.75, 0.5]
    """
    data = by_label(model, strength, stress)
    return Fits(analyse(space_of(model), data, True, method, solver, start, information), model)


def distribution_space(dist: Distribution) -> ParameterSpace:
    """The parameter space of one distribution, which must have a free parameter."""
    dist = require_distribution("The first argument", dist)
    if not dist._free():
        raise InputError(f"Every parameter of {dist!r} is known. Leave out those to estimate.")
    return build_space({"sample": dist._pinned()}, 1)


def fit_distribution(
    dist: Distribution,
    sample: Any,
    *,
    method: str | Criterion = "mle",
    solver: str = "newton",
    start: Mapping[str, float] | None = None,
    information: str = "observed",
) -> DistributionFit:
    """Fit one distribution to one sample.

    Args:
        dist: A family, with the parameters to estimate left out.
        sample: Any array-like or sample object.
        method: The estimator, as for ``fit``.
        solver: ``"newton"`` or ``"lbfgs"``, as for ``fit``.
        start: Parameter values by name, tried besides the default starts.
        information: ``"observed"`` or ``"expected"``: which one the covariance inverts.

    Returns:
        The estimates, and the fitted ``distribution``.

    Raises:
        InputError: The data or an option cannot be used, or no parameter is free.
        FitError: There is no estimate, as when the likelihood has no finite maximum.

    Examples:
        >>> sample = jssr.Censored([1, 3, 4], right=[False, False, True])
        >>> round(jssr.fit_distribution(jssr.Exponential(), sample).params["scale"], 6)
        4.0
    """
    return DistributionFit(
        analyse(
            distribution_space(dist), {"sample": sample}, False, method, solver, start, information
        )
    )

"""Whether a fit failed because of a user's formula, and where that goes wrong."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._estimation.fitting import default_starts, fit_parts, problems_of
from jssr._estimation.search.optimum import minimise
from jssr._estimation.search.searches import values_at
from jssr._estimation.verification import why_not_verified
from jssr._families.base import Distribution
from jssr._model.layout import ParameterSpace
from jssr._runtime.user_code.programs import Program, evaluate
from jssr._samples.rows import Rows

#: Coordinates beyond this are on their way to a limit, where any formula may overflow.
_MODERATE = 60.0
#: At most this many values of a sample, evenly spaced in rank, are tried. Each is slow, since the
#: formula is run one operation at a time.
_MOST_VALUES = 32


def _first_fault(program: Program, dist: Distribution, x: float) -> str | None:
    """The first operation of a formula that leaves the finite numbers, if its result does."""
    faults = []

    def watch(equation: Any, _: Any, value: Any) -> Any:
        array = np.asarray(value)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            name = equation.params.get("name", equation.primitive.name)
            faults.append(f"{name} {'gives NaN' if np.isnan(array).any() else 'overflows'}")
        return value

    arguments = [np.float64(value) for value in (*dist.params.values(), x)]
    result = evaluate(program.jaxpr, program.consts, arguments, watch)[0]
    return None if np.isfinite(result) else next(iter(faults), None)


def _non_finite_points(space: ParameterSpace, data: list[Rows]) -> Iterator[list[Distribution]]:
    """The distributions at up to two points near the search's end with no finite likelihood."""
    limits = space.limits([rows.terms for rows in data])
    problems = problems_of(space, data, limits, LIKELIHOOD)
    optimum = minimise(problems, default_starts(space, data, limits, np.arange(1)))
    steps = np.multiply.outer([0.0, 0.02, -0.02, 0.3, -0.3], np.diag(optimum.unit[0]))
    points = optimum.u + steps.reshape(-1, space.layout.size)
    is_non_finite = ~np.isfinite(values_at(problems, points, np.zeros(len(points), int)))
    transform = space.transform(None if limits is None else limits[0])
    is_moderate = np.all((np.abs(points) < _MODERATE) | space.layout.unscaled, 1)
    for u in points[is_non_finite & is_moderate][:2]:
        yield transform.bind([float(value) for value in transform.natural(u, np)])


def unverified(fits: Estimates, row: int) -> str | None:
    """A sentence about the formula that does not hold where a row's search ends, if one does not.

    A failed row keeps no estimates, so it is fitted again.
    """
    data = [rows[row : row + 1] for rows in fits.data]
    for part in fits.space.parts():
        if part.positions and any(member._versions() for member in part.space.templates):
            (optimum,) = fit_parts([part], data, fits.criterion, "newton", None)
            sides = [data[side] for side in part.sides]
            if reason := why_not_verified(part.space, sides, fits.criterion, optimum):
                return reason
    return None


def not_finite(fits: Estimates, row: int) -> str | None:
    """A sentence about the formula that stopped a row's search, if one did."""
    for submodel, sides, positions in fits.space.parts():
        if not positions or not any(dist._versions() for dist in submodel.margins):
            continue
        data = [fits.data[side][row : row + 1] for side in sides]
        for dists in _non_finite_points(submodel, data):
            for label, dist, rows in zip(submodel.labels, dists, data, strict=False):
                x = np.unique(rows.terms.x[rows.terms.present])
                x = x[np.unique(np.linspace(0, len(x) - 1, _MOST_VALUES).astype(int))]
                for value, (name, program) in itertools.product(x, _formulas(dist)):
                    if fault := _first_fault(program, dist, value):
                        shown = jax.tree.map(lambda v: float(f"{v:.4g}"), dist)
                        return (
                            f"{label}: the {name} of {shown!r} is not finite at x = {value:.6g}, "
                            f"where {fault}, and that stops the search. Check the formula and its "
                            "support; or state it in logs, with expm1, log1p or jssr.special."
                        )
    return None


def _formulas(dist: Distribution) -> list[tuple[str, Program]]:
    """The user's formulas that are functions of ``x``, by name. A wrapped family has none."""
    programs = getattr(vars(dist).get("_version"), "programs", {})
    return [(n, p) for n, p in programs.items() if n not in ("support", "inverse", "ppf")]

"""Which rows cannot be fitted, and why, decided before any search."""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jssr._estimation.status import Status
from jssr._families.base import Distribution
from jssr._model.layout import ParameterSpace
from jssr._model.supports import by_probing, fixed_support, moving_ends, with_probes
from jssr._numerics.interval import is_infinite
from jssr._runtime.arrays import Array, is_traced, namespace
from jssr._runtime.control import maybe
from jssr._samples.faults import Domain, Fault, concentrated, one_sided, value_faults
from jssr._samples.rows import Rows, within_support


class Refusal(NamedTuple):
    """A reason not to fit some rows, with their status and the label of the sample at fault."""

    status: Status
    label: str
    fault: Fault


def _finite_at(dist: Distribution, x: Array) -> Array:
    density = with_probes(dist).logpdf(x)
    return namespace(density).isfinite(density)


@by_probing
def _closed_below(dist: Distribution, free: tuple[str, ...]) -> Array:
    """Whether the log density is finite at the lower end of the support."""
    return _finite_at(dist, fixed_support(dist)[0])


def _domain(dist: Distribution) -> Domain:
    """The values that a sample may take, whatever the free parameters are."""
    lower, upper = fixed_support(dist)

    def closed() -> Array:
        if moving_ends(dist)[0] or is_infinite(lower):
            return np.False_
        return _closed_below(dist) if not is_traced(dist) else _finite_at(dist, lower)

    return Domain(repr(dist), lower, upper, closed)


def _too_few(dist: Distribution, sizes: Array, needed: int) -> Fault:
    def describe(row: int) -> str:
        return (
            f"{sizes[row]} value(s) are too few to estimate the {needed} free parameters of "
            f"{dist!r}. "
            "Give more data, or give some parameters known values."
        )

    return Fault(sizes < needed, describe)


def _no_spread(rows: Rows, mask: Array) -> Fault:
    def describe(row: int) -> str:
        terms = rows.terms
        exact = terms.x[row, terms.density[row] > 0]
        if len(exact) == np.count_nonzero(terms.present[row]):
            cause = f"all {len(exact)} values are equal to {exact[0]:.12g}"
        elif len(exact):
            cause = (
                f"the only failure value is {exact[0]:.12g}, and no censored unit lies beyond it"
            )
        else:
            cause = "one value would fit every interval"
        return (
            f"{cause}, so the likelihood has no finite maximum. "
            "Give data with some spread, or give the family's shape a known value."
        )

    return Fault(mask, describe)


def _one_sided(_: int) -> str:
    return (
        "every unit is censored on the same side, so the likelihood has no finite maximum. "
        "At least one failure is needed."
    )


def refusals(
    space: ParameterSpace, data: Sequence[Rows], inside: Sequence[Rows], estimable: bool = True
) -> Iterator[Refusal]:
    """Every reason to refuse a row; the first that applies to a row is the one to report."""
    layout = space.layout
    for factor in layout.joint:
        for label, fault in factor.faults(inside):
            yield Refusal(Status.INVALID, label, fault)
    for label, dist, rows, is_needed in zip(
        space.labels, space.margins, data, layout.in_likelihood, strict=True
    ):
        # The first fault is that of having no values.
        for fault in list(value_faults(rows, _domain(dist)))[0 if is_needed else 1 :]:
            yield Refusal(Status.INVALID, label, fault)
    for submodel, sides, _ in space.apart().parts() if estimable else []:
        if not submodel.layout.size:
            continue
        concentrated_sides = [concentrated(inside[side].terms) for side in sides]
        for side, is_concentrated in zip(sides, concentrated_sides, strict=True):
            label, dist, rows = space.labels[side], space.templates[side], inside[side]
            unshared_count = sum(not layout.is_shared(n) for _, n in layout.slots[side])
            yield Refusal(Status.INVALID, label, _too_few(dist, rows.sizes, unshared_count))
            if unshared_count:
                yield Refusal(Status.UNBOUNDED, label, Fault(one_sided(rows.terms), _one_sided))
            if len(layout.slots[side]) > 1:
                # Another side's spread can determine a shared parameter.
                deciding = [is_concentrated] if unshared_count > 1 else concentrated_sides
                yield Refusal(
                    Status.UNBOUNDED, label, _no_spread(rows, reduce(operator.and_, deciding))
                )


def usable(space: ParameterSpace, data: Sequence[Rows]) -> list[Rows]:
    """The data in the form that the likelihood's formulas can take."""
    for factor in space.layout.joint:
        data = factor.aligned(data)
    pairs = zip(space.margins, data, strict=True)
    return [rows.with_terms(within_support(rows.terms, *fixed_support(d))) for d, rows in pairs]


def screen(
    space: ParameterSpace, data: Sequence[Rows], estimable: bool = True
) -> tuple[list[Rows], Array]:
    """The data ready for the kernels, and each row's status so far.

    With ``estimable``, a sample must also be able to determine its parameters.
    """
    inside = usable(space, data)
    status = np.full(len(data[0]), Status.CONVERGED.value)
    for refusal in refusals(space, data, inside, estimable):
        if maybe(refusal.fault.rows.any()):
            first = refusal.fault.rows & (status == Status.CONVERGED)
            status = namespace(first).where(first, refusal.status, status)
    return inside, status


def explain(space: ParameterSpace, data: Sequence[Rows], row: int) -> str | None:
    """Why a row was refused, or ``None`` if it was not."""
    row_data = [rows[row : row + 1] for rows in data]
    for _, label, fault in refusals(space, row_data, usable(space, row_data)):
        if fault.rows[0]:
            return f"{label}: {fault.describe(0)}"
    return None

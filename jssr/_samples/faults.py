"""What can be wrong with the values of a sample, found for every row of a batch at once."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.control import maybe, surely
from jssr._samples.pooling import BlockLayout
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms


class Fault(NamedTuple):
    """The rows that have a fault, and a sentence about it for any one of them."""

    rows: Array
    describe: Callable[[int], str]


class Domain(NamedTuple):
    """The values that a family allows whatever its free parameters are."""

    name: str  # such as "Weibull()"; a name without brackets stands for any family
    lower: Array
    upper: Array
    #: Whether the density is finite and positive at the lower end; asked only if a value is there.
    closed: Callable[[], Array]

    def __str__(self) -> str:
        """The end of the message about a value outside the domain."""
        return (
            f"is outside the support of {self.name}, which is {self.lower:g} < x < {self.upper:g}. "
            "Correct the value, or use a family that allows it, such as Normal or a Shifted one."
        )


def _at_values(bad: Array, rows: Rows, complaint: object) -> Fault:
    """A fault whose message names the first value in a row at which ``bad`` is true."""

    def describe(row: int) -> str:
        first, *others = np.flatnonzero(bad[row])
        more = f" (and {len(others)} more)" if others else ""
        index = first // rows.kind.terms_per_unit
        return f"the value {rows.terms.x[row, first]:.12g} at index {index}{more} {complaint}"

    return Fault(bad.any(1), describe)


def _is_positive(weight: Array) -> Array:
    return np.False_ if weight is None else weight > 0


def value_faults(rows: Rows, domain: Domain) -> Iterator[Fault]:
    """Faults that make a row unusable, the most basic first."""
    terms = rows.terms
    xp, x = namespace(terms), terms.x
    yield Fault(rows.sizes == 0, lambda _: "the sample is empty. Give it some values.")
    family, bracket, _ = domain.name.partition("(")
    if bracket and rows.kind.only_family not in (None, family):
        wrong_family = (
            f"a summary gives the likelihood of {rows.kind.only_family}() alone, and not of "
            f"{domain.name}. Give the values themselves; or, to take the mean and the standard "
            "deviation as known, use jssr.from_moments."
        )
        yield Fault(np.ones(len(rows), bool), lambda _: wrong_family)
    smallest, largest = x.min(), x.max()
    if not surely(xp.isfinite(smallest) & xp.isfinite(largest)):
        present = terms.present
        missing = "is NaN. Remove missing values before fitting."
        if isinstance(rows.design, BlockLayout):
            missing = "is NaN, or breaks the rules of its block, such as the order of records."
        yield _at_values(present & xp.isnan(x), rows, missing)
        remedy = "Remove it, or give the limit that it exceeded with jssr.Censored."
        yield _at_values(present & xp.isinf(x), rows, f"is infinite. {remedy}")
    upper_ends = x if terms.upper is None else terms.upper
    if terms.upper is not None:
        complaint = (
            "begins an interval whose upper end is smaller or NaN. Check the order of the ends."
        )
        yield _at_values(terms.present & ~(upper_ends >= x), rows, complaint)
    if not surely((smallest > domain.lower) & (largest < domain.upper)):
        outside = ((upper_ends < domain.lower) & ~terms.entries) | (x > domain.upper)
        outside |= (x == domain.upper) & ~_is_positive(terms.below)
        on_edge = upper_ends == domain.lower
        outside |= on_edge & (_is_positive(terms.below) | _is_positive(terms.between))
        on_edge &= terms.density > 0
        if maybe(on_edge.any()):
            outside |= on_edge & ~domain.closed()
        yield _at_values(terms.present & outside, rows, domain)
    yield from kind_faults(rows)


def kind_faults(rows: Rows) -> Iterator[Fault]:
    """Faults against the rules of the kind of sample, such as records out of order."""
    for values, complaint in rows.objections():
        yield _at_values(values, rows, complaint)


def one_sided(terms: Terms) -> Array:
    """Rows in which every unit is censored, and on the same side."""
    if terms.below is None and terms.above is None:
        return np.zeros(len(terms.x), bool)
    located = ((terms.density > 0) | _is_positive(terms.between)).any(1)
    xp, shape = namespace(terms), terms.x.shape
    left, right = (
        xp.broadcast_to(_is_positive(w), shape).any(1) for w in (terms.below, terms.above)
    )
    return ~located & ~(left & right)


def concentrated(terms: Terms) -> Array:
    """Rows with one point that agrees with every unit, so that a point mass fits them."""
    if terms.below is None and terms.above is None:
        return (terms.x == terms.x[:, :1]).all(1)  # padding repeats the first value
    xp, exact = namespace(terms), terms.density > 0
    upper_ends = terms.x if terms.upper is None else terms.upper
    is_interval = _is_positive(terms.between)
    at_least = xp.max(
        terms.x, 1, where=exact | is_interval | _is_positive(terms.above), initial=-np.inf
    )
    at_most = xp.min(
        upper_ends, 1, where=exact | is_interval | _is_positive(terms.below), initial=np.inf
    )
    return at_least <= at_most


def check_values(label: str, rows: Rows) -> None:
    """Raise if one sample has values that no family could have given."""
    for fault in value_faults(rows, Domain("any family", -np.inf, np.inf, bool)):
        if fault.rows[0]:
            raise InputError(f"{label}: {fault.describe(0)}")

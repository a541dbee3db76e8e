"""Delayed entry: units that are in a sample only because they outlived some age."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jssr._runtime.arrays import Array, namespace, take
from jssr._samples.observed.fields import TIME_TOLERANCE
from jssr._samples.sample import Empirical, Objection, Traits
from jssr._samples.schemes.base import Scheme
from jssr._samples.schemes.delayed_entry import DelayedEntryScheme, interleaved
from jssr._samples.terms import Terms


def with_entries(terms: Terms, entry: Array) -> Terms:
    """Each right-censored or failed unit, followed by its entry."""
    return interleaved(terms.x, terms.density, terms.weight("above"), entry)


def units_of(terms: Terms) -> tuple[Array, Array, Array, Array]:
    """Undo ``with_entries``: values, failures, censored units and entries (-inf if none)."""
    x, above = terms.x, terms.above
    entry = namespace(terms).where(above[..., 1::2] < 0, x[..., 1::2], -np.inf)
    return x[..., ::2], terms.density[..., ::2], above[..., ::2], entry


def _discrete_hazard(terms: Terms, of_failures: bool) -> tuple[np.ndarray, np.ndarray]:
    """One data set's ordered values, and the fraction of the units at risk that leave at each.

    It counts those that fail or, without ``of_failures``, those that are censored. Among ties,
    failures come first and entries last.
    """
    x, failed, censored, entry = units_of(terms)
    order = np.lexsort((censored, x))
    order = order[(failed + censored * (entry < x))[order] > 0]
    x, failed, entry = x[order], failed[order], entry[order]
    # A unit that fails as it enters is at risk just then.
    entry = np.sort(np.minimum(entry, np.nextafter(x, -np.inf)))
    at_risk = np.searchsorted(entry, x) - np.arange(len(x))
    return x, (failed if of_failures else 1 - failed) / at_risk


def _common_limit(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """The rows censored at one age or after one length of follow-up, and each unit's limit."""
    x, failed, censored, entry = units_of(terms)
    has_limit, limits = ~censored.any(1), np.full(x.shape, np.inf)
    for origin in (np.zeros_like(x), np.where(np.isfinite(entry), entry, 0.0)):
        span = np.max(x - origin, 1, where=failed + censored > 0, initial=-np.inf, keepdims=True)
        at_end = np.isclose(x, origin + span, TIME_TOLERANCE, 0.0)
        matches = ~has_limit & np.all(at_end | (censored == 0), 1)
        limits[matches], has_limit = (origin + span)[matches], has_limit | matches
    return has_limit, limits


def design_allows_resampling(terms: Terms, design: Any) -> bool:
    """Whether the units are independent, as they are taken to be if no design is named."""
    return design is None or bool(design.independent)


def _product_limit(terms: Terms) -> Empirical:
    """The product-limit estimate, in which a unit is at risk from its entry onward."""
    x, rates = _discrete_hazard(terms, of_failures=True)
    cdf, entry = 1 - np.cumprod(1 - rates), units_of(terms)[3][terms.present[::2]]
    return Empirical(x[rates > 0], cdf[rates > 0], entry.min())


def _late_entries(terms: Terms) -> Iterator[Objection]:
    late = namespace(terms).repeat(terms.x[:, 1::2] > terms.x[:, ::2], 2, 1)
    yield Objection(late & terms.entries, "is an entry that comes after its unit's value.")


def _inferred_scheme(label: str, terms: Terms) -> Scheme:
    """The scheme with the same entries, and the censoring that the data suggest.

    Units are censored at their common limit if they have one, and otherwise at ages drawn from the
    product-limit estimate of the censoring distribution.
    """
    _, failed, censored, entry = units_of(terms)
    has_limit, limits = _common_limit(terms)
    if has_limit.all():
        return DelayedEntryScheme(failed + censored, entry, limits)
    ages, hazard = np.full((2, len(entry), entry.shape[1] + 1), np.inf)
    for row in np.flatnonzero(~has_limit):
        x, rates = _discrete_hazard(take(terms, row), of_failures=False)
        # The cumulative hazard must stay finite when every unit at risk is censored, because
        # other units may enter later.
        ages[row, : len(x)] = x
        hazard[row, : len(x)] = -np.cumsum(np.log1p(-np.minimum(rates, 1 - 1e-16)))
    return DelayedEntryScheme(failed + censored, entry, limits, ages, hazard)


#: A ``Censored`` that has ``entry``.
LEFT_TRUNCATED = Traits(
    name="LeftTruncated",
    terms_per_unit=2,
    independent_if=design_allows_resampling,
    unordered_name="data with delayed entry",
    empirical=_product_limit,
    objections=_late_entries,
    infer_scheme=_inferred_scheme,
)

"""The experiment behind an observed sample, so that it can be run again."""

from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.random import key_of
from jssr._samples.designs import Design, Hybrid, successive
from jssr._samples.observed import (
    Censored,
    Complete,
    IntervalCensored,
    Progressive,
    Ranked,
    Records,
)
from jssr._samples.rows import Rows
from jssr._samples.schemes import Independent, Resampled, Scheme, Timed
from jssr._samples.terms import Terms

_RESAMPLE_INSTEAD = 'An interval with bootstrap="nonparametric" needs no design.'


def check_design(label: str, rows: Rows) -> None:
    """Raise if a sample names a design that could not have produced it."""
    design = rows.design
    if design is None:
        return
    if not isinstance(design, Design) or design._kind is not rows.kind:
        raise InputError(
            f"{label}: a {rows.kind.__name__} sample cannot come from the design {design!r}."
        )
    for size in rows.sizes[rows.sizes != design.size]:
        raise InputError(
            f"{label}: the sample has {size} units, but its design {design!r} has {design.size}."
        )


def _weight(terms: Terms, name: str) -> np.ndarray:
    weight = getattr(terms, name)
    return np.zeros_like(terms.x) if weight is None else weight


def censored_at_failures(rows: Rows) -> np.ndarray:
    """Rows with no censoring but the removal of units at failures, whose number is thus fixed."""
    terms = rows.terms
    if rows.kind in (Complete, Progressive):
        return np.ones(len(terms.x), bool)
    if rows.kind not in (Censored, IntervalCensored) or rows.design is not None:
        return np.zeros(len(terms.x), bool)
    order = np.lexsort((-terms.density, terms.x))
    x, exact, right = (
        np.take_along_axis(a, order, 1) for a in (terms.x, terms.density, _weight(terms, "above"))
    )
    latest = np.maximum.accumulate(np.where(exact > 0, x, -np.inf), 1)
    other = _weight(terms, "below") + _weight(terms, "between")
    return np.all((right == 0) | (x == latest), 1) & ~other.any(1)


def _inferred_censoring(label: str, terms: Terms) -> Timed:
    """Type II if all censoring is at the last failure; else Kaplan-Meier's times."""
    x, present, right, left = (
        terms.x,
        terms.present,
        _weight(terms, "above") > 0,
        _weight(terms, "below") > 0,
    )
    floor = None
    if left.any():
        floor = np.max(x, 1, where=left, initial=-np.inf)
        if np.any(present & (x < floor[:, None])):
            raise InputError(
                f"{label}: the left-censored values are not all at one detection limit below the "
                f"rest, so the experiment cannot be repeated. {_RESAMPLE_INSTEAD}"
            )
    last = np.max(x, 1, where=terms.density > 0, initial=-np.inf)
    type_two = right.any(1) & np.all(~right | (x == last[:, None]), 1)
    order = np.lexsort((right, np.where(present, x, np.inf)))
    times, ends = (
        np.take_along_axis(x, order, 1),
        np.take_along_axis(right & ~type_two[:, None], order, 1),
    )
    at_risk = np.maximum(present.sum(1, keepdims=True) - np.arange(x.shape[1]), 1)
    chances = 1 - np.cumprod(1 - ends / at_risk, 1)
    times, chances = (
        np.pad(a, ((0, 0), (0, 1)), constant_values=v) for a, v in ((times, np.inf), (chances, 1.0))
    )
    failures = np.where(type_two, (present & ~right).sum(1), np.inf)
    return Timed(present * 1.0, times, chances, failures, np.zeros(len(x), bool), floor)


def scheme_of(label: str, rows: Rows) -> Scheme:
    """The experiment that gave each row."""
    terms = rows.terms
    if rows.design is not None:
        one = rows.design._scheme(rows.width)
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(terms.x), *leaf.shape)), one)
    if rows.kind in (Complete, Ranked):
        return Independent(terms.density, terms.below, terms.above)
    if rows.kind in (Progressive, Records):
        return successive(terms.density, terms.below, terms.above)
    if rows.kind is Censored:
        return _inferred_censoring(label, terms)
    raise InputError(
        f"{label}: the inspection times behind an IntervalCensored sample are not known. Give them "
        f"with design=jssr.Inspection(n, times). {_RESAMPLE_INSTEAD}"
    )


def rank_strata(terms: Terms) -> np.ndarray:
    """A number for each rank and set size; infinite for padding."""
    below, above = _weight(terms, "below"), _weight(terms, "above")
    return np.where(terms.present, below + (below.max() + 1) * above, np.inf)


def runs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of sorted rows, where its run of equal values begins and how long it is."""
    width = ordered.shape[1]
    place = np.arange(width)
    change = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(ordered), 1), bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, change]), place, 0), 1)
    last = np.minimum.accumulate(np.where(np.hstack([change, edge]), place, width)[:, ::-1], 1)[
        :, ::-1
    ]
    return first, last - first + 1


def is_balanced(terms: Terms) -> bool:
    """Whether every row of a ranked batch has one set size, and each rank equally often."""
    size = _weight(terms, "below") + _weight(terms, "above") + 1
    strata = np.sort(rank_strata(terms), 1)
    cycles = terms.present.sum(1, keepdims=True) / size[:, :1]
    one_size = np.all((size == size[:, :1]) | ~terms.present)
    return bool(one_size and np.all((runs(strata)[1] == cycles) | np.isinf(strata)))


def resampling_of(label: str, rows: Rows) -> Resampled:
    """Resampling of the observed units: within ranks for a ranked sample."""
    terms = rows.terms
    dependent = rows.kind in (Progressive, Records) or isinstance(rows.design, Hybrid)
    if rows.kind is Censored and np.any(
        censored_at_failures(rows) & _weight(terms, "above").any(1)
    ):
        dependent = True
    if dependent:
        raise InputError(
            f"{label}: records, and samples stopped at a failure, are not independent units and "
            "cannot "
            'be resampled. Use bootstrap="parametric".'
        )
    strata = rank_strata(terms) if rows.kind is Ranked else np.where(terms.present, 0.0, np.inf)
    order = np.argsort(strata, 1, kind="stable")
    terms, strata = jax.tree.map(lambda leaf: np.take_along_axis(leaf, order, 1), (terms, strata))
    first, size = runs(strata)
    if np.any((size < 2) & terms.present):
        raise InputError(
            f"{label}: resampling needs two or more values of each rank. "
            'Use bootstrap="parametric".'
        )
    return Resampled(terms, first, size)


def draw_kernel(words: Any, scheme: Scheme, source: Any, path: Any) -> Terms:
    return scheme.draw(key_of(words, path), source)


def draw_rows(
    schemes: Scheme, sources: Any, owners: np.ndarray, words: np.ndarray, paths: np.ndarray
) -> Terms:
    """Run experiment ``owners[i]`` on its source with the key at ``paths[i]`` from the seed."""
    width = jax.tree.leaves(schemes)[0].shape[1]
    inputs = Take(schemes, owners), Take(sources, owners), paths.astype(np.uint32)
    return map_rows(draw_kernel, (), words, *inputs, width=width)

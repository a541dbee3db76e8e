"""The steps of a fit, from screening to a judged optimum, for NumPy rows and for traced ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion, FitData, Misfit
from jssr._estimation.criteria.scaling import on_scale, unweighted
from jssr._estimation.criteria.traced import TracedCriterion
from jssr._estimation.screening import screen
from jssr._estimation.search.optimum import Optimum, minimise
from jssr._estimation.search.parts import in_parts, joined
from jssr._estimation.search.searches import Problems
from jssr._estimation.search.thresholds import has_profile, minimise_by_profile, profile_starts
from jssr._estimation.starts.joint import with_joint_starts
from jssr._estimation.starts.selection import off_a_plateau, starts_of
from jssr._estimation.status import Status
from jssr._estimation.two_step import coupled, second_step
from jssr._estimation.verification import verified
from jssr._model.layout import Layout, ParameterSpace, Part, Transform
from jssr._model.skeleton import Skeleton
from jssr._runtime.arrays import Array, is_traced, namespace, take
from jssr._runtime.control import maybe
from jssr._samples.rows import Rows, no_values, padded
from jssr._samples.sample import Sample
from jssr._samples.terms import Terms


@dataclass(frozen=True)
class FitPlan:
    """All that is static in a fit."""

    skeleton: Skeleton
    samples: tuple[tuple[type[Sample], int | None], ...]  # each side's kind and length
    criterion: Criterion
    solver: str

    def rows(self, terms: Sequence[Terms]) -> list[Rows]:
        pairs = zip(terms, self.samples, strict=True)
        return [Rows(own, kind, length=length) for own, (kind, length) in pairs]


def samples_of(seen: Sequence[Rows], criterion: Criterion) -> tuple[Any, ...]:
    """``FitPlan.samples``. Samples of many lengths share a program unless the criterion minds."""
    exact = isinstance(criterion, TracedCriterion)
    return tuple((rows.kind, rows.length if exact or not rows.length else None) for rows in seen)


def same_width(data: Sequence[Rows]) -> list[Rows]:
    """Sides fitted together are padded alike, so that a grid of sizes needs few compiled shapes."""
    width = max(rows.width for rows in data)
    return [r.holding(padded(r.terms, width)) if width <= 256 else r for r in data]


def problems_of(
    space: ParameterSpace, data: Sequence[Rows], limits: Array, criterion: Criterion
) -> Problems:
    """The data of a fully known side are left out, as they are from an optimum's value."""
    nothing = no_values(len(data[0]))
    pairs = zip(data, space.layout.in_likelihood, strict=True)
    return all_problems(space, [rows if own else nothing for rows, own in pairs], limits, criterion)


def all_problems(
    space: ParameterSpace, data: Sequence[Rows], limits: Array, criterion: Criterion
) -> Problems:
    data = same_width(data)
    prepared = tuple(map(criterion._prepare, data, map(len, space.layout.slots)))
    width = sum(rows.width for rows in data)
    return Problems(
        Misfit(space.layout, criterion), space.templates, FitData(prepared, limits), width
    )


def default_starts(
    space: ParameterSpace,
    data: Sequence[Rows],
    limits: Array,
    rows: Array,
    search: bool = False,
    rivals: bool = True,
) -> Array:
    """Starting points ``(row, start, coordinate)``."""
    return starts_of(space, [side.terms for side in same_width(data)], limits, rows, search, rivals)


def _usual_starts(criterion: Criterion, space: ParameterSpace, data: Sequence[Rows]) -> Array:
    limits = space.limits([rows.terms for rows in data])
    every = np.arange(len(data[0]))
    versions = zip(*map(criterion._start_from, data), strict=True)
    each = [default_starts(space, sides, limits, every) for sides in versions]
    return namespace(each).concatenate(each, 1)


def _with_given(layout: Layout, limits: Array, starts: Array, given: Array) -> Array:
    """The starts, after one at the ``given`` parameters."""
    xp = namespace(starts)
    if given is None or not maybe(~xp.isnan(given).all()):
        return starts
    with np.errstate(all="ignore"):
        converted = Transform(layout, (), limits).coordinates(given.T, xp)
    own = xp.stack(xp.broadcast_arrays(*converted), 1)[:, None]
    return xp.concatenate([xp.where(xp.isfinite(own), own, starts[:, :1]), starts], 1)


def _search(
    space: ParameterSpace,
    data: Sequence[Rows],
    problems: Problems,
    starts: Array,
    given: Array,
    solver: str,
) -> Optimum:
    """Search in all the parameters at once."""
    limits = problems.rows.limits
    starts = _with_given(space.layout, limits, starts, given)
    likeliest = partial(default_starts, space, data, limits, search=True)
    if not any(dist._is_composite for dist in space.margins):
        return minimise(problems, starts, likeliest, solver)

    def near_the_data(rows: Array, u: Array) -> Array:
        return off_a_plateau(space, take([side.terms for side in data], rows), u)

    return minimise(problems, starts, likeliest, solver, near_the_data)


def _fit_part(
    space: ParameterSpace, data: Sequence[Rows], criterion: Criterion, solver: str, given: Array
) -> Optimum:
    limits, usual = space.limits([rows.terms for rows in data]), partial(_usual_starts, criterion)
    # An estimator that needs altered data to start from may not exist along the whole profile.
    profiled = has_profile(space) and len(criterion._start_from(data[0])) == 1
    starts = profile_starts(space, data, limits, usual) if profiled else usual(space, data)
    xp, problems, weight = namespace(starts), problems_of(space, data, limits, criterion), None
    if not criterion._on_scale:
        problems, weight = on_scale(problems, starts)

    def search(rows: Array) -> Optimum:
        own, part = [side[rows] for side in data], problems._replace(rows=take(problems.rows, rows))
        return _search(space, own, part, usual(space, own), take(given, rows), solver)

    if profiled:
        asked = (solver != "newton") | (given is not None and ~xp.isnan(given).all(1))
        found = minimise_by_profile(problems, data, starts, search, asked)
    else:
        found = _search(space, data, problems, starts, given, solver)
    undefined = criterion._undefined(found.value, space.layout)
    found = found._replace(status=xp.where(undefined, Status.UNDEFINED, found.status))
    return found if weight is None else unweighted(found, weight)


def _fit_from_margins(
    space: ParameterSpace, data: Sequence[Rows], criterion: Criterion, solver: str, given: Array
) -> Optimum:
    """Fit the margins apart, and from there the joint factors alone or all the parameters."""
    limits, terms = space.limits([rows.terms for rows in data]), [rows.terms for rows in data]
    joint, every = problems_of(space, data, limits, criterion), np.arange(len(data[0]))
    parts = [part for part in space.apart().parts() if part.positions]
    optima = fit_parts(parts, data, LIKELIHOOD, solver, given)
    margins = joined(parts, optima).u if parts else np.zeros((len(every), 0))
    if criterion == LIKELIHOOD:
        starts = with_joint_starts(space, terms, limits, every, margins[:, None])
        if any(space.layout.moving) or max(map(len, space.layout.slots)) > 2:  # they may stray
            usual = default_starts(space, data, limits, every)
            starts = namespace(starts).concatenate([usual, starts], 1)
        return _search(space, data, joint, starts, given, solver)
    if not (own := list(range(margins.shape[1], space.layout.size))):
        return joined(parts, optima)
    problems, starts = second_step(space, joint, margins)
    starts = _with_given(problems.objective.layout, None, starts, take(given, np.s_[:, own]))
    second = minimise(problems, starts, None, solver)
    both = joined([*parts, Part(space, [], own)], [*optima, second])
    return coupled(space, joint, both) if parts else both


def _twins(parts: Sequence[Part], data: Sequence[Rows]) -> list[list[int]]:
    """The parts in groups that one traced program can fit, as so many more rows."""
    groups: dict[Any, list[int]] = {}
    for number, (space, sides, _) in enumerate(parts):
        known, families = jax.tree.flatten(space.templates)
        own = [data[side] for side in sides]
        samples = [(r.kind, r.length, r.width, jax.tree.structure(r.terms)) for r in own]
        key = number if is_traced(known) else (space.layout, families, *known, *samples)
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def fit_parts(
    parts: Sequence[Part], data: Sequence[Rows], criterion: Criterion, solver: str, given: Array
) -> list[Optimum]:
    def inputs(part: Part) -> tuple[list[Terms], Array]:
        return [data[side].terms for side in part.sides], take(given, np.s_[:, part.positions])

    def fit(part: Part, inputs: tuple[list[Terms], Array]) -> Optimum:
        own = [replace(data[side], stored=t) for side, t in zip(part.sides, inputs[0], strict=True)]
        fitter = _fit_from_margins if part.space.layout.joint else _fit_part
        return fitter(part.space, own, criterion, solver, inputs[1])

    if not is_traced(data[0].terms):
        return [fit(part, inputs(part)) for part in parts]
    found: dict[int, Optimum] = {}
    for group in _twins(parts, data):
        stacked = jax.tree.map(lambda *each: jnp.stack(each), *(inputs(parts[n]) for n in group))
        both = jax.lax.map(partial(fit, parts[group[0]]), stacked)
        found |= {number: take(both, n) for n, number in enumerate(group)}
    return [found[number] for number in range(len(parts))]


def optimum_of(
    space: ParameterSpace, seen: Sequence[Rows], criterion: Criterion, solver: str, given: Array
) -> Optimum:
    """Screen and fit each row: with NumPy between kernels, or for traced rows as one program."""
    data, status = screen(space, seen)

    def optimise(parts: list[Part], rows: Any) -> list[Optimum]:
        chosen = [side[rows] for side in data]
        optima = fit_parts(parts, chosen, criterion, solver, take(given, rows))
        return [
            verified(part.space, [chosen[side] for side in part.sides], criterion, optimum)
            for part, optimum in zip(parts, optima, strict=True)
        ]

    return in_parts(space, status, optimise)

"""The steps of a fit, for NumPy rows and for traced ones. Begin at ``optimum_of``.

A fit minimises a ``Criterion``, by default minus the log-likelihood, over the unconstrained
coordinates ``u`` of the free parameters. For each row:

1. ``screening.py`` gives a status to data that cannot be fitted.
2. ``search/parts.py`` splits the model into parts that share no parameter.
3. ``starts/`` proposes a few starting points for each part.
4. ``search/optimum.py`` runs Newton's method from each, and takes the best. A part with a threshold
   goes through ``search/thresholds.py`` instead.
5. ``verification.py`` checks that any user's formula is valid at the estimates.

A model with a joint factor, such as a copula, is one part. Its margins are first fitted as if they
were independent. Maximum likelihood starts from there and searches in all the parameters, while the
two-step estimator keeps those margins and searches only in the factor's (``two_step.py``).
"""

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
from jssr._estimation.starts.selection import off_a_plateau, starts_of, with_user_start
from jssr._estimation.status import Status
from jssr._estimation.two_step import coupled, second_step
from jssr._estimation.verification import verified
from jssr._model.layout import ParameterSpace, Part
from jssr._model.skeleton import Skeleton
from jssr._runtime.arrays import Array, is_traced, namespace, take
from jssr._samples.rows import Rows, no_values, padded
from jssr._samples.sample import Traits
from jssr._samples.terms import Terms

#: Sides are padded to one width only up to this. Beyond it, the wasted work on the shorter sample
#: is taken to outweigh the compilations saved.
_MAX_COMMON_WIDTH = 256


@dataclass(frozen=True)
class FitPlan:
    """All that is static in a fit: the key under which a whole fit is compiled as one program."""

    skeleton: Skeleton
    samples: tuple[tuple[Traits, int | None], ...]  # each side's kind and length
    criterion: Criterion
    solver: str

    def rows(self, terms: Sequence[Terms]) -> list[Rows]:
        pairs = zip(terms, self.samples, strict=True)
        return [Rows(side_terms, kind, length=length) for side_terms, (kind, length) in pairs]


def samples_of(samples: Sequence[Rows], criterion: Criterion) -> tuple[Any, ...]:
    """Each side's kind and length, for ``FitPlan.samples``.

    A length is left out, so that many sizes share a program, unless it is 0 or the criterion is a
    user's.
    """
    exact = isinstance(criterion, TracedCriterion)
    return tuple((rows.kind, rows.length if exact or not rows.length else None) for rows in samples)


def same_width(data: Sequence[Rows]) -> list[Rows]:
    """Sides fitted together are padded alike, so that a grid of sizes needs few compiled shapes."""
    width = max(rows.width for rows in data)
    return [
        rows.with_terms(padded(rows.terms, width)) if width <= _MAX_COMMON_WIDTH else rows
        for rows in data
    ]


def problems_of(
    space: ParameterSpace, data: Sequence[Rows], limits: Array, criterion: Criterion
) -> Problems:
    """Each row's minimisation problem, without the data of sides that do not affect the fit."""
    nothing = no_values(len(data[0]))
    pairs = zip(data, space.layout.in_likelihood, strict=True)
    return all_problems(
        space, [rows if is_needed else nothing for rows, is_needed in pairs], limits, criterion
    )


def all_problems(
    space: ParameterSpace, data: Sequence[Rows], limits: Array, criterion: Criterion
) -> Problems:
    """Each row's minimisation problem, with the data of every side."""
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
    multistart: bool = True,
) -> Array:
    """Starts ``(row, start, coordinate)`` for some ``rows``. See ``starts_of`` for the options."""
    return starts_of(
        space, [side.terms for side in same_width(data)], limits, rows, search, multistart
    )


def _criterion_starts(criterion: Criterion, space: ParameterSpace, data: Sequence[Rows]) -> Array:
    """The default starts from each version of the data that the criterion starts from."""
    limits = space.limits([rows.terms for rows in data])
    all_rows = np.arange(len(data[0]))
    versions = zip(*map(criterion._start_from, data), strict=True)
    starts = [default_starts(space, sides, limits, all_rows) for sides in versions]
    return namespace(starts).concatenate(starts, 1)


def _search(
    space: ParameterSpace,
    data: Sequence[Rows],
    problems: Problems,
    starts: Array,
    user_start: Array,
    solver: str,
) -> Optimum:
    """Search in all the parameters at once."""
    limits = problems.rows.limits
    starts = with_user_start(space.layout, limits, starts, user_start)
    likeliest = partial(default_starts, space, data, limits, search=True)
    if not any(dist._is_composite for dist in space.margins):
        return minimise(problems, starts, likeliest, solver)

    def near_the_data(rows: Array, u: Array) -> Array:
        return off_a_plateau(space, take([side.terms for side in data], rows), u)

    return minimise(problems, starts, likeliest, solver, near_the_data)


def _fit_part(
    space: ParameterSpace,
    data: Sequence[Rows],
    criterion: Criterion,
    solver: str,
    user_start: Array,
) -> Optimum:
    """Fit one part that has no joint factor, by profiling any threshold that allows it."""
    limits = space.limits([rows.terms for rows in data])
    starts_for = partial(_criterion_starts, criterion)
    # An estimator that needs altered data to start from may not exist along the whole profile.
    profiled = has_profile(space) and len(criterion._start_from(data[0])) == 1
    starts = (
        profile_starts(space, data, limits, starts_for) if profiled else starts_for(space, data)
    )
    xp, problems, weight = namespace(starts), problems_of(space, data, limits, criterion), None
    if not criterion._on_scale:
        problems, weight = on_scale(problems, starts)

    def search(rows: Array) -> Optimum:
        samples = [side[rows] for side in data]
        subset = problems._replace(rows=take(problems.rows, rows))
        row_starts = starts_for(space, samples)
        return _search(space, samples, subset, row_starts, take(user_start, rows), solver)

    if profiled:
        has_user_start = user_start is not None and ~xp.isnan(user_start).all(1)
        needs_full_search = (solver != "newton") | has_user_start
        optimum = minimise_by_profile(problems, data, starts, search, needs_full_search)
    else:
        optimum = _search(space, data, problems, starts, user_start, solver)
    undefined = criterion._undefined(optimum.value, space.layout)
    optimum = optimum._replace(status=xp.where(undefined, Status.UNDEFINED, optimum.status))
    return optimum if weight is None else unweighted(optimum, weight)


def _fit_from_margins(
    space: ParameterSpace,
    data: Sequence[Rows],
    criterion: Criterion,
    solver: str,
    user_start: Array,
) -> Optimum:
    """Fit the margins apart, and from there the joint factors alone or all the parameters."""
    limits, terms = space.limits([rows.terms for rows in data]), [rows.terms for rows in data]
    joint, all_rows = problems_of(space, data, limits, criterion), np.arange(len(data[0]))
    parts = [part for part in space.apart().parts() if part.positions]
    optima = fit_parts(parts, data, LIKELIHOOD, solver, user_start)
    margins = joined(parts, optima).u if parts else np.zeros((len(all_rows), 0))
    if criterion == LIKELIHOOD:
        starts = with_joint_starts(space, terms, limits, all_rows, margins[:, None])
        # A margin with a threshold or a third parameter may, alone, end at a boundary that is a
        # poor start for the joint fit.
        if any(space.layout.moving) or max(map(len, space.layout.slots)) > 2:
            other_starts = default_starts(space, data, limits, all_rows)
            starts = namespace(starts).concatenate([other_starts, starts], 1)
        return _search(space, data, joint, starts, user_start, solver)
    if not (joint_positions := list(range(margins.shape[1], space.layout.size))):
        return joined(parts, optima)
    problems, starts = second_step(space, joint, margins)
    starts = with_user_start(
        problems.objective.layout, None, starts, take(user_start, np.s_[:, joint_positions])
    )
    second = minimise(problems, starts, None, solver)
    combined = joined([*parts, Part(space, [], joint_positions)], [*optima, second])
    return coupled(space, joint, combined) if parts else combined


def _like_parts(parts: Sequence[Part], data: Sequence[Rows]) -> list[list[int]]:
    """Group the indices of parts with the same model and kind of data, to trace each group once."""
    groups: dict[Any, list[int]] = {}
    for number, (space, sides, _) in enumerate(parts):
        known, families = jax.tree.flatten(space.templates)
        part_data = [data[side] for side in sides]
        samples = [(r.kind, r.length, r.width, jax.tree.structure(r.terms)) for r in part_data]
        key = number if is_traced(known) else (space.layout, families, *known, *samples)
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def fit_parts(
    parts: Sequence[Part],
    data: Sequence[Rows],
    criterion: Criterion,
    solver: str,
    user_start: Array,
) -> list[Optimum]:
    """The optimum of each independent part of a model."""

    def inputs(part: Part) -> tuple[list[Terms], Array]:
        return [data[side].terms for side in part.sides], take(user_start, np.s_[:, part.positions])

    def fit(part: Part, inputs: tuple[list[Terms], Array]) -> Optimum:
        part_data = [
            replace(data[side], stored=t) for side, t in zip(part.sides, inputs[0], strict=True)
        ]
        fitter = _fit_from_margins if part.space.layout.joint else _fit_part
        return fitter(part.space, part_data, criterion, solver, inputs[1])

    if not is_traced(data[0].terms):
        return [fit(part, inputs(part)) for part in parts]
    optima: dict[int, Optimum] = {}
    for group in _like_parts(parts, data):
        stacked = jax.tree.map(
            lambda *leaves: jnp.stack(leaves), *(inputs(parts[n]) for n in group)
        )
        group_optima = jax.lax.map(partial(fit, parts[group[0]]), stacked)
        optima |= {number: take(group_optima, n) for n, number in enumerate(group)}
    return [optima[number] for number in range(len(parts))]


def optimum_of(
    space: ParameterSpace,
    samples: Sequence[Rows],
    criterion: Criterion,
    solver: str,
    user_start: Array,
) -> Optimum:
    """Screen and fit each row: with NumPy between kernels, or for traced rows as one program."""
    data, status = screen(space, samples)

    def optimise(parts: list[Part], rows: Any) -> list[Optimum]:
        chosen = [side[rows] for side in data]
        optima = fit_parts(parts, chosen, criterion, solver, take(user_start, rows))
        return [
            verified(part.space, [chosen[side] for side in part.sides], criterion, optimum)
            for part, optimum in zip(parts, optima, strict=True)
        ]

    return in_parts(space, status, optimise)

"""Starting values: a family's guesses, matched percentiles, or the likeliest candidates."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.starts.candidates import candidates, roles
from jssr._estimation.starts.joint import with_joint_starts
from jssr._estimation.starts.matching import matched_starts
from jssr._families.base import Distribution
from jssr._families.summary import Summary
from jssr._families.wrappers import guesses
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import Array, DeviceArray, namespace, take
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.control import maybe, surely
from jssr._runtime.user_code.errors import explained
from jssr._samples.terms import Terms, log_likelihood

#: How many candidates are tried, their standard deviation in natural units, and how many become
#: starts. Each candidate costs one likelihood, and each start a search.
_CANDIDATES, _BREADTH, _KEPT = 256, 1.5, 3
#: Every combination of the sides' proposals is tried only if there are at most this many.
_MOST_STARTS = 16
#: Above this many values the candidates are evaluated one at a time, which bounds the memory.
_MAX_BATCHED_WIDTH = 1024
#: How many candidates are evaluated together for a smaller sample; it trades memory for speed.
_CANDIDATE_BATCH = 16


def _likeliest(
    dist: Distribution, terms: Terms, axes: dict[str, Axis], guarded: bool
) -> dict[str, DeviceArray]:
    """The candidates under which the whole sample is most likely.

    That is slow, but it is sure to respect every value, and a support that moves.
    """
    data = terms.summary()
    log_size = jnp.nan_to_num(data.average(jnp.log(jnp.abs(data.values))), posinf=0.0, neginf=0.0)
    grid = {
        name: axes[name].point(
            candidates(axes[name], n, _CANDIDATES, _BREADTH, data.mean, data.sd, log_size)[0]
        )
        for n, name in enumerate(dist._free())
    }

    def loglik(values: dict[str, DeviceArray]) -> DeviceArray:
        return log_likelihood(dist._with(values), terms, guarded)

    log_likelihoods = jax.lax.map(
        loglik, grid, batch_size=_CANDIDATE_BATCH if len(terms.x) <= _MAX_BATCHED_WIDTH else None
    )
    best = jax.lax.top_k(
        jnp.where(jnp.isfinite(log_likelihoods), log_likelihoods, -jnp.inf), _KEPT
    )[1]
    return {name: values[best] for name, values in grid.items()}


def _proposals(
    dist: Distribution, terms: Terms, axes: dict[str, Axis], guarded: bool, search: bool
) -> dict[str, DeviceArray]:
    """A few starting values for each free parameter of one distribution."""
    guessed = [] if search else guesses(dist, terms.summary())
    if not guessed:
        return _likeliest(dist, terms, axes, guarded)
    for name in (name for guess in guessed for name in dist._free() if name not in guess):
        raise InputError(f"The guess method of {dist!r} gives no value for {name}.")
    return {name: jnp.array([guess[name] for guess in guessed], float) for name in dist._free()}


def _combinations(counts: Sequence[int]) -> np.ndarray:
    """Which of its proposals each side takes in each start.

    Like sides move in step: for a TPGL pair, the mixed starts find a higher maximum about once in
    2,000 data sets, at three times the cost.
    """
    if len(set(counts) - {1}) > 1 and np.prod(counts) <= _MOST_STARTS:
        return np.array(list(itertools.product(*map(range, counts))))
    return np.arange(max(counts))[:, None] % np.array(counts)


def starting_points(
    layout: Layout,
    search: bool,
    templates: Sequence[Distribution],
    terms: Sequence[Terms],
    limits: Array,
) -> DeviceArray:
    """Starts in unconstrained coordinates, one a row. With ``search``, guesses are not consulted.

    A shared parameter starts at the mean of the sides' proposals, and the sides then propose their
    own parameters again with it fixed there.
    """
    axes = Transform(layout, templates, limits).axes()

    def propose(side: int, known: dict[int, DeviceArray]) -> dict[int, DeviceArray]:
        slots = layout.slots[side]
        dist = templates[side]._with(
            {name: axes[n].point(known[n]) for name, n in slots if n in known}
        )
        if not dist._free():
            return {}
        proposals = _proposals(
            dist, terms[side], {name: axes[n] for name, n in slots}, layout.moving[side], search
        )
        # A proposal beyond a limit, as when the other side's data set it, starts inside instead.
        inside = {n: axes[n].coordinate(proposals[name]) for name, n in slots if name in proposals}
        return {n: jnp.where(jnp.isfinite(t), t, 0.0) for n, t in inside.items()}

    sides = range(len(templates))
    first = [propose(side, {}) for side in sides]
    if len(templates) == 1:
        return jnp.stack([first[0][n] for n in range(layout.size)], 1)

    counts = [max(map(len, proposed.values()), default=1) for proposed in first]

    def mean_proposal(n: int, picks: Array) -> DeviceArray:
        return jnp.mean(
            jnp.stack([first[side][n][picks[side]] for side in sides if n in first[side]])
        )

    def start(picks: Array) -> DeviceArray:
        known = {n: mean_proposal(n, picks) for n in range(layout.size) if layout.is_shared(n)}
        rest = {
            n: t[picks[side] % len(t)] for side in sides for n, t in propose(side, known).items()
        }
        return jnp.stack([(known | rest)[n] for n in range(layout.size)])

    return jax.vmap(start)(_combinations(counts))


@lru_cache(maxsize=256)
def _has_guess(structure: Any) -> bool:
    """Whether a distribution with this pytree structure gives any guess."""
    dist = structure.unflatten([jax.ShapeDtypeStruct((), float)] * structure.num_leaves)
    values = jax.ShapeDtypeStruct((2,), float)
    with explained():
        return bool(jax.eval_shape(lambda d, v: guesses(d, Summary(v, v)), dist, values))


def _starts_of_part(
    space: ParameterSpace,
    terms: Sequence[Terms],
    limits: Array,
    rows: Array,
    search: bool,
    multistart: bool,
) -> Array:
    """Starts for one independent part, from its families' guesses or else by matching."""
    layout = space.layout

    def matched() -> Array:
        whole = surely(namespace(rows).array_equal(rows, np.arange(len(terms[0].x))))
        return matched_starts(space, terms if whole else take(terms, rows), multistart)

    can_match = not search and not any(layout.moving)
    if can_match and not any(_has_guess(jax.tree.structure(d)) for d in space.templates):
        return matched()
    inputs, width = (Take(tuple(terms), rows), Take(limits, rows)), sum(t.x.shape[1] for t in terms)
    starts = map_rows(starting_points, (layout, search), space.templates, *inputs, width=width)
    # A third parameter usually brings a ridge, and two guesses cannot cover its middle and ends.
    if can_match and multistart and starts.shape[1] < 3 and max(map(len, layout.slots)) > 2:
        return namespace(starts).concatenate([starts, matched()[:, 1:]], 1)
    return starts


@np.errstate(all="ignore")
def off_a_plateau(space: ParameterSpace, terms: Sequence[Terms], u: Array) -> Array:
    """Starts ``(row, start, coordinate)`` at ``u``, with one parameter in turn put near the data.

    A component of a family that lies far from the data has no effect, and so a zero gradient.
    """
    xp, layout, starts = namespace(u), space.layout, []
    for side, slots in zip(terms, layout.slots, strict=True):
        weights = side.present / side.present.sum(1, keepdims=True)
        mean = xp.sum(weights * side.x, 1)
        sd = xp.sqrt(xp.sum(weights * (side.x - mean[:, None]) ** 2, 1))
        for n in (n for _, n in slots if not layout.edges[n]):
            axis = Axis(layout.ranges[n].lower, layout.ranges[n].upper)
            for value in roles(axis, mean, sd, xp.log(xp.abs(mean) + sd))[0][1:5]:
                is_changed = (np.arange(layout.size) == n)[None] & xp.isfinite(value)[:, None]
                starts.append(xp.where(is_changed, value[:, None], u))
    return xp.stack(starts or [u], 1)


def starts_of(
    space: ParameterSpace,
    terms: Sequence[Terms],
    limits: Array,
    rows: Array,
    search: bool,
    multistart: bool,
) -> Array:
    """Starts ``(row, start, coordinate)`` for some rows. A start may repeat an earlier one.

    With ``search`` they are the likeliest candidates, whatever the families guess. Without
    ``multistart``, those that jssr itself would add far along a ridge are left out.
    """
    if space.layout.joint:
        apart, margins = space.apart(), np.zeros((len(rows), 1, 0))
        if size := apart.layout.size:
            part_limits = None if limits is None else limits[:, :size]
            margins = starts_of(apart, terms, part_limits, rows, search, multistart)
        return with_joint_starts(space, terms, limits, rows, margins)
    parts = {}
    for submodel, sides, positions in space.parts():
        if positions:
            part_limits = limits[:, positions] if any(submodel.layout.edges) else None
            starts = _starts_of_part(
                submodel, [terms[n] for n in sides], part_limits, rows, search, multistart
            )
            parts[tuple(positions)] = starts
    if len(parts) == 1:
        return starts
    picks = _combinations([starts.shape[1] for starts in parts.values()])
    picked = [starts[:, pick] for starts, pick in zip(parts.values(), picks.T, strict=True)]
    return namespace(picked).concatenate(picked, 2)[:, :, np.argsort(np.concatenate(list(parts)))]


def with_user_start(layout: Layout, limits: Array, starts: Array, user_start: Array) -> Array:
    """Put the user's start first, with the first default start's coordinates where it has none."""
    xp = namespace(starts)
    if user_start is None or not maybe(~xp.isnan(user_start).all()):
        return starts
    with np.errstate(all="ignore"):
        converted = Transform(layout, (), limits).coordinates(user_start.T, xp)
    point = xp.stack(xp.broadcast_arrays(*converted), 1)[:, None]
    return xp.concatenate([xp.where(xp.isfinite(point), point, starts[:, :1]), starts], 1)

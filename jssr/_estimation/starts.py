"""Starting values: a family's own guesses, or a search over plausible magnitudes."""

import itertools
from collections.abc import Sequence
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.summary import Summary
from jssr._families.wrappers import guesses
from jssr._model.layout import Chart, Layout
from jssr._numerics.arrays import Array
from jssr._numerics.interval import Axis, is_infinite
from jssr._samples.terms import Terms, log_likelihood

_CANDIDATES = 256
_KEPT = 3
_MOST_STARTS = 16


def _scatter(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """For each candidate, a normal deviate and a choice among six, from an additive recurrence."""
    primes = [n for n in range(2, 400) if all(n % d for d in range(2, n))]
    steps = np.sqrt(primes[2 * dimension : 2 * dimension + 2])
    uniform = (0.5 + np.arange(_CANDIDATES)[:, None] * steps) % 1
    return np.array([NormalDist().inv_cdf(p) for p in uniform[:, 0]]), (6 * uniform[:, 1]).astype(
        int
    )


def _candidates(axis: Axis, data: Summary, dimension: int) -> Array:
    """Values that a parameter might have if it were a shape, a scale, a rate or a location."""
    deviate, choice = _scatter(dimension)
    size = jnp.nan_to_num(data.average(jnp.log(jnp.abs(data.values))), posinf=0.0, neginf=0.0)
    if axis.is_whole_line:
        centres = jnp.array([0.0, 0.0, data.mean, data.mean, data.mean, size])
        return centres[choice] + jnp.where((choice > 1) & (choice < 5), data.sd, 1.0) * deviate
    centres = jnp.array([0.0, 0.0, 0.0, size, -size, jnp.log(data.sd)])[choice]
    if not (is_infinite(axis.lower) or is_infinite(axis.upper)):
        centres = jnp.zeros_like(centres)
    t = centres + 1.5 * deviate
    return axis.point(-t if is_infinite(axis.lower) else t)


def _searched(
    dist: Distribution, terms: Terms, axes: dict[str, Axis], guarded: bool
) -> dict[str, Array]:
    data = terms.summary()
    grid = {name: _candidates(axes[name], data, n) for n, name in enumerate(dist._free())}

    def loglik(values: dict[str, Array]) -> Array:
        return log_likelihood(dist._with(values), terms, guarded)

    heights = jax.lax.map(loglik, grid, batch_size=16 if len(terms.x) <= 1024 else None)
    best = jax.lax.top_k(jnp.where(jnp.isfinite(heights), heights, -jnp.inf), _KEPT)[1]
    return {name: values[best] for name, values in grid.items()}


def _proposals(
    dist: Distribution, terms: Terms, axes: dict[str, Axis], guarded: bool, search: bool
) -> dict[str, Array]:
    """A few starting values for each free parameter of one distribution."""
    found = [] if search else guesses(dist, terms.summary())
    if not found:
        return _searched(dist, terms, axes, guarded)
    for name in (name for guess in found for name in dist._free() if name not in guess):
        raise InputError(f"The guess method of {dist!r} gives no value for {name}.")
    return {name: jnp.array([guess[name] for guess in found], float) for name in dist._free()}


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
) -> Array:
    """Starts in unconstrained coordinates, one a row. With ``search``, guesses are not consulted.

    A shared parameter starts at the mean of the sides' proposals, and the sides then propose their
    own parameters again with it held there.
    """
    axes = Chart(layout, templates, limits).axes()

    def propose(side: int, known: dict[int, Array]) -> dict[int, Array]:
        slots = layout.slots[side]
        dist = templates[side]._with(
            {name: axes[n].point(known[n]) for name, n in slots if n in known}
        )
        if not dist._free():
            return {}
        found = _proposals(
            dist, terms[side], {name: axes[n] for name, n in slots}, layout.moving[side], search
        )
        # A proposal beyond a limit, as when the other side's data set it, starts inside instead.
        inside = {n: axes[n].coordinate(found[name]) for name, n in slots if name in found}
        return {n: jnp.where(jnp.isfinite(t), t, 0.0) for n, t in inside.items()}

    sides = range(len(templates))
    first = [propose(side, {}) for side in sides]
    if len(templates) == 1:
        return jnp.stack([first[0][n] for n in range(layout.size)], 1)

    counts = [max(map(len, own.values()), default=1) for own in first]

    def start(picks: Array) -> Array:
        known = {
            n: jnp.mean(
                jnp.stack([own[n][picks[side]] for side, own in enumerate(first) if n in own])
            )
            for n in range(layout.size)
            if layout.is_shared(n)
        }
        rest = {
            n: t[picks[side] % len(t)] for side in sides for n, t in propose(side, known).items()
        }
        return jnp.stack([(known | rest)[n] for n in range(layout.size)])

    return jax.vmap(start)(_combinations(counts))

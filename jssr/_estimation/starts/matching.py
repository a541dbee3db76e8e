"""Starting values for any family: parameters that match two percentiles of each sample.

With values ``x[k]`` and probabilities ``p[k]`` from each sample's outline, it minimises::

    sum over k of (t(logit F(x[k])) - t(logit p[k]))**2

where ``t`` is ``_tempered``. The best of many candidates are refined by the method of Levenberg
(1944) and Marquardt (1963), and the match at which the parameters have the most effect is the first
start.

Further starts come from predictor-corrector continuation along the directions that two percentiles
leave unidentified. A distant point that still matches lies on a ridge of the likelihood, where
other maxima and limits may be, and becomes another start. If none does, as with most families of
one or two parameters, the fit has one start.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.starts.candidates import candidates, scatter
from jssr._estimation.starts.outline import Outline, first_alike, outline
from jssr._families.base import Distribution
from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.supports import fixed_support
from jssr._numerics.interval import Axis
from jssr._numerics.linalg import solve_modified
from jssr._runtime.arrays import Array, DeviceArray, materialised, namespace, select, take
from jssr._runtime.batching import map_rows, tile_rows
from jssr._runtime.control import recompute_rows
from jssr._samples.terms import Terms

#: By the most free parameters in one distribution: the points refined, and the starts kept.
_EFFORT = {1: (2, 1), 2: (8, 2), 3: (8, 5), 4: (16, 7)}
#: How many candidates there are, and their standard deviation in natural units. More or wider ones
#: reach more unusual parameters, at the cost of time or of a coarser cover.
_CANDIDATES, _BREADTH = 256, 2.0
#: The most Levenberg-Marquardt steps from a candidate, and after a predictor step. The second is
#: small because a point that is near the ridge returns to it quickly.
_STEPS, _CORRECTOR_STEPS = 40, 6
#: How far a ridge is followed, in natural units, and in how many steps. A length of 7 changes a
#: positive parameter about a thousandfold; more steps follow a curved ridge better, but cost more.
_PATH_LENGTH, _PATH_STEPS = 7.0, 3
#: The step of the forward differences, in natural units: it balances truncation and rounding.
_DIFFERENCE_STEP = 1e-6
#: As ``map_rows`` counts it. There are few outlines, so they are taken one at a time.
_WIDTH = 8192
#: Sums of squared errors in the logits: one that is small enough, and a negligible fall.
_MATCHED, _NO_PROGRESS = 3e-3, 1e-3
#: By how much the first start's sum may exceed the least, and a further start's the first's.
_AS_GOOD, _NEARLY_AS_GOOD = 0.03, 0.3
#: Starts are at least this many natural units apart; closer ones tend to reach the same maximum.
_MIN_SEPARATION = 1.5
#: The trust region doubles after a step that achieves this share of the predicted fall.
_GOOD_AGREEMENT = 0.6
#: The trust region shrinks by this factor after a rejected step.
_SHRINK = 0.4
#: The largest trust region, in natural units, so that the damping never vanishes.
_MAX_RADIUS = 100.0
#: A candidate whose trust region falls below this has stalled. A start needs no finer steps.
_MIN_RADIUS = 1e-2


class _Matches(NamedTuple):
    """Parameters that match the percentiles. The last axis of each array runs over the points."""

    u: Array
    unit: Array
    misfit: Array
    jacobian: Array  # of each error in each coordinate


class _Refinement(NamedTuple):
    """The state of Levenberg-Marquardt. The last axis of each array runs over the candidates."""

    u: DeviceArray
    errors: DeviceArray
    jacobian: DeviceArray
    misfit: DeviceArray
    trial: DeviceArray
    expected: DeviceArray  # the predicted fall in the misfit at the trial point
    radius: DeviceArray
    done: DeviceArray


def _tempered(logit: Array) -> Array:
    """A logit that grows only as its square root in the tails, where it may be exponential."""
    xp = namespace(logit)
    return logit / xp.sqrt(xp.sqrt(1 + (logit / 4) ** 2))


def _rough_logits(dist: Distribution, x: DeviceArray) -> DeviceArray:
    """The logits at two values from the density alone, by a rule good to a few per cent."""
    axis = Axis(*dist.support)
    low, high = axis.coordinate(x)
    between, beyond = np.array([1, 3, 5]) / 6, np.exp(np.arange(-4.0, 4.0))
    t = (low + (high - low) * np.concatenate([-beyond, between, 1 + beyond]))[:, None]
    logs = dist._logpdf(axis.point(t)) + axis.log_jacobian(t)
    logs = materialised(jnp.where(jnp.isnan(logs), -jnp.inf, logs))
    densities = jnp.exp(logs - logs.max(0, keepdims=True))
    part = np.repeat([0, 1, 2], [len(beyond), len(between), len(beyond)])
    parts = (np.arange(3)[:, None] == part) * np.concatenate([beyond, [1 / 3] * 3, beyond])
    below, inside, above = jnp.sum(parts[:, :, None] * densities[None], 1) + 1e-300
    return jnp.log(jnp.stack([below / (inside + above), (below + inside) / above]))


def _logits(dist: Distribution, x: DeviceArray) -> DeviceArray:
    return dist._tails(x[:, None]).logit() if dist._closed_tails else _rough_logits(dist, x)


def _misfit(errors: DeviceArray) -> DeviceArray:
    total = jnp.sum(errors**2, 0)
    return jnp.where(jnp.isfinite(total), total, jnp.inf)


def _refine(
    errors_at: Callable[[DeviceArray], DeviceArray],
    error_count: int,
    u: DeviceArray,
    unit: DeviceArray,
    max_steps: DeviceArray,
) -> _Matches:
    """Minimise the squared errors from each column of ``u``, by minimum-norm damped steps."""
    size, count = u.shape
    offsets = _DIFFERENCE_STEP * np.eye(size, size + 1, 1)[:, :, None] * unit[:, None]

    def step(state: tuple[Array, _Refinement]) -> tuple[Array, _Refinement]:
        steps, current = state
        # Differences rather than derivatives, which would take longer to compile.
        around = errors_at((current.trial[:, None] + offsets).reshape(size, -1))
        around = materialised(around).reshape(-1, size + 1, count)
        errors, jacobian = around[:, 0], (around[:, 1:] - around[:, :1]) / _DIFFERENCE_STEP
        misfit = _misfit(errors + 0 * jacobian.sum(1))
        fall = current.misfit - misfit
        # Asking for a share of the expected fall keeps a step from landing far out on a plateau.
        is_accepted = (fall > current.expected / 4) & ~current.done
        has_converged = (misfit < _MATCHED) | ((fall < _NO_PROGRESS) & (current.radius > 2))
        growth = jnp.where(
            is_accepted, jnp.where(fall > _GOOD_AGREEMENT * current.expected, 2.0, 1.0), _SHRINK
        )
        radius = jnp.minimum(growth * current.radius, _MAX_RADIUS)
        u, errors, jacobian, misfit = select(
            is_accepted, (current.trial, errors, jacobian, misfit), current[:4]
        )
        damping = misfit / (2 * radius) ** 2  # so that no step is longer than the radius
        normal = jnp.sum(jacobian[:, None] * jacobian[None], 2)
        normal += damping[None, None] * np.eye(len(errors))[:, :, None]
        weights, _ = solve_modified(normal, -errors, 1e-300)
        trial = u + unit * jnp.sum(jacobian * weights[:, None], 0)
        expected = misfit - damping**2 * jnp.sum(weights**2, 0)
        done = current.done | (is_accepted & has_converged)
        done = done | (radius < _MIN_RADIUS) | jnp.isinf(misfit)
        return steps + 1, _Refinement(u, errors, jacobian, misfit, trial, expected, radius, done)

    zero, errors = jnp.zeros(count), jnp.zeros((error_count, count))
    jacobian = jnp.zeros((len(errors), size, count))
    first = _Refinement(u, errors, jacobian, zero + jnp.inf, u, zero, zero + 1, zero > 0)
    _, last = jax.lax.while_loop(
        lambda state: (state[0] < max_steps) & ~state[1].done.all(), step, (0, first)
    )
    return _Matches(last.u, unit, last.misfit, last.jacobian)


def matching_kernel(
    layout: Layout,
    shared: tuple[DeviceArray, Sequence[Distribution]],
    x: DeviceArray,
    goal: DeviceArray,
    u: DeviceArray,
    unit: DeviceArray,
) -> _Matches:
    """Refine the best of each group of candidates ``u[coordinate, member, group]``.

    Distribution ``n`` should have the tempered logits ``goal[n]`` at ``x[n]``, unless they are NaN.
    """
    steps, templates = shared

    def errors_at(u: DeviceArray) -> DeviceArray:
        dists = Transform(layout, templates).dists([t[None] for t in u])
        logits = list(map(_logits, dists, x))
        errors = _tempered(jnp.concatenate(logits)) - goal.reshape(-1, 1)
        return jnp.where(jnp.isnan(goal).reshape(-1, 1), 0.0, errors)

    misfits = _misfit(errors_at(u.reshape(len(u), -1))).reshape(u.shape[1:])
    best = jnp.argmin(misfits, 0)[None, None]
    u, unit = (jnp.take_along_axis(array, best, 1)[:, 0] for array in (u, unit))
    return _refine(errors_at, goal.size, u, unit, steps)


def _distances(u: Array, unit: Array) -> Array:
    """The maximum-norm distances between the points ``u[row, coordinate, point]``, in ``unit``."""
    scaled = u / unit
    return namespace(u).abs(scaled[:, :, :, None] - scaled[:, :, None]).max(1)


def _most_informative(matches: _Matches, more_jacobian: Array) -> _Matches:
    """Of each row's best points, the one where the parameters have the most effect.

    That is the mode of Jeffreys's prior, roughly. It does not depend on the unit of the data, and
    it avoids the plateaus on which a family has turned into one of its limits.
    """
    xp = namespace(matches)
    jacobian = xp.concatenate([matches.jacobian, more_jacobian], 1)
    information = xp.einsum("nkip,nkjp->npij", jacobian, jacobian) + 1e-12 * np.eye(
        matches.u.shape[1]
    )
    volume = xp.nan_to_num(xp.linalg.slogdet(information)[1], nan=-1e300)
    good = matches.misfit <= matches.misfit.min(1, keepdims=True) + _AS_GOOD
    index, rows = xp.where(good, volume, -np.inf).argmax(1), np.arange(len(good))
    return _Matches(*(leaf[rows, ..., index][..., None] for leaf in matches))


def _ridge_displacements(first: _Matches, unidentified_count: int, count: int) -> Array:
    """Long displacements from the first point, in the directions where the errors change least."""
    xp = namespace(first)
    jacobian = xp.where(xp.isfinite(first.jacobian[..., 0]), first.jacobian[..., 0], 0.0)
    normal = xp.einsum("nki,nkj->nij", jacobian, jacobian)
    directions = xp.linalg.eigh(normal)[1][:, :, : max(unidentified_count, 1)]
    if unidentified_count > 1:
        half = np.stack([scatter(n, count // 2 + 1)[0][1:] for n in range(unidentified_count)])
        half /= np.linalg.norm(half, axis=0)
    else:  # where the match is unique, only a fold of the family can give a second start
        half = np.linspace(1, 0, count // 2, endpoint=False)[None] * (2 - unidentified_count)
    return directions @ (_PATH_LENGTH * np.concatenate([half, -half], 1))


def _spread_out(matches: Sequence[_Matches], count: int) -> Array:
    """Choose ``count`` starts: the first match, then each time the farthest from those chosen.

    The first is repeated when no good match is far enough away.
    """
    first = matches[0]
    xp, rows = namespace(first), np.arange(len(first.u))
    u = xp.concatenate([match.u for match in matches], 2)
    good = xp.concatenate([match.misfit for match in matches], 1) < first.misfit + _NEARLY_AS_GOOD
    distances = _distances(u, first.unit)
    chosen, gap = [0 * rows], xp.where(good, distances[:, 0], 0.0)
    for _ in range(count - 1):
        chosen.append(xp.where(gap.max(1) > _MIN_SEPARATION, gap.argmax(1), 0))
        gap = xp.minimum(gap, distances[rows, chosen[-1]])
    return xp.stack([u[rows, :, index] for index in chosen], 1)


def _inputs(
    layout: Layout, axes: Sequence[Axis], outlines: Sequence[Outline], groups: int
) -> tuple[Array, ...]:
    """The rows that ``matching_kernel`` takes."""
    xp = namespace(outlines)
    x = xp.stack(
        [side_outline.values(axis) for side_outline, axis in zip(outlines, axes, strict=True)], 1
    )
    p = xp.stack([side_outline.probabilities() for side_outline in outlines], 1)
    columns = {}
    for side, slots in enumerate(layout.slots):
        low, high = x[:, side, 0], x[:, side, 1]
        log_size = xp.log(xp.abs(x[:, side]) + 0.1 * (high - low)[:, None] * (low <= 0)[:, None])
        data = (low + high) / 2, (high - low) / 2, log_size.mean(1)
        # Like sides get like candidates, so that one which suits the unit of either suits both.
        for dimension, (_, n) in enumerate(slots):
            axis = Axis(layout.ranges[n].lower, layout.ranges[n].upper)
            columns[n] = candidates(
                axis, dimension, _CANDIDATES // groups * groups, _BREADTH, *data
            )
    u, unit = (
        xp.stack(columns_of_kind, 1).reshape(len(x), layout.size, -1, groups)
        for columns_of_kind in zip(*(columns[n] for n in range(layout.size)), strict=True)
    )
    return x, _tempered(xp.log(p / (1 - p))), u, unit


def _continue_along(
    refined: Callable[[Array, Array, int], _Matches],
    first: _Matches,
    displacements: Array,
    path_steps: int,
) -> list[_Matches]:
    """The matches after each step of predictor-corrector continuation, with a secant predictor."""
    xp, matches, point, displacements = namespace(first), [], first.u, displacements / path_steps
    lengths = xp.linalg.norm(displacements, axis=1, keepdims=True)
    for _ in range(path_steps):
        ends = (point + first.unit * displacements)[:, :, None]
        matches.append(refined(ends, first.unit[:, :, None], _CORRECTOR_STEPS))
        moved, point = (matches[-1].u - point) / first.unit, matches[-1].u
        displacements = moved * lengths / xp.linalg.norm(moved, axis=1, keepdims=True)
    return matches


def _starts_for(
    space: ParameterSpace,
    axes: Sequence[Axis],
    outlines: Sequence[Outline],
    groups: int,
    count: int,
) -> Array:
    """``count`` starts for each outline, from the best candidate in each of ``groups`` groups."""
    xp, layout, most_free = namespace(outlines), space.layout, max(map(len, space.layout.slots))
    x, goal, scattered, units = _inputs(layout, axes, outlines, groups)

    def refined(u: Array, unit: Array, steps: int, x: Array = x) -> _Matches:
        shared = np.int32(steps), space.templates
        u, unit = (xp.broadcast_to(array, scattered.shape).copy() for array in (u, unit))
        matches: _Matches = map_rows(
            matching_kernel, (layout,), shared, x, goal, u, unit, width=_WIDTH
        )
        return matches

    best = refined(scattered, units, _STEPS)
    inner = x @ np.array([[2, 1], [1, 2]]) / 3
    matches = [
        _most_informative(
            best, refined(best.u[:, :, None], best.unit[:, :, None], 1, inner).jacobian
        )
    ]
    if count > 1:
        unidentified_count = max(layout.size - 2 * len(axes), most_free - 2, 0)
        displacements = _ridge_displacements(matches[0], unidentified_count, groups)
        matches += _continue_along(
            refined, matches[0], displacements, _PATH_STEPS if unidentified_count else 1
        )
    return _spread_out(matches, count)


@np.errstate(all="ignore")
def matched_starts(space: ParameterSpace, terms: Sequence[Terms], multistart: bool) -> Array:
    """Starts ``(row, start, coordinate)`` for linked distributions whose supports are known."""
    groups, max_starts = _EFFORT[min(max(map(len, space.layout.slots)), max(_EFFORT))]
    axes = [Axis(*fixed_support(dist)) for dist in space.templates]
    count = max_starts if multistart else 1
    outlines = list(map(outline, terms, axes))
    representative = first_alike(jax.tree.leaves(outlines))
    starts = recompute_rows(
        representative == np.arange(len(representative)),
        namespace(representative).zeros((len(representative), count, space.layout.size)),
        lambda rows: _starts_for(space, axes, take(outlines, rows), groups, count),
        tile_rows(_WIDTH),
    )
    return starts[representative]

"""Where a threshold is a shift, fix it near the data and start the other parameters as usual."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.base import Distribution
from jssr._families.wrappers import Shifted
from jssr._model.layout import ParameterSpace
from jssr._model.supports import by_probing, edge_of, fixed_support, with_probes
from jssr._runtime.arrays import Array, namespace
from jssr._runtime.control import assign
from jssr._samples.rows import Rows


@by_probing
def _is_location(dist: Distribution, free: tuple[str, ...], name: str) -> bool:
    if isinstance(dist, Shifted) and name == "by":
        return True
    probe, edge = with_probes(dist), edge_of(dist, name)
    x = float(probe.support[edge < 0]) + edge * np.array([0.4, 1.7])

    @jax.jit
    def change(probe: Distribution) -> jax.Array:
        moved = probe._with({name: jnp.zeros(())})
        return probe._logpdf(jnp.asarray(x)) - moved._logpdf(x - probe.params[name])

    return bool(np.all(np.abs(np.asarray(change(probe))) < 1e-9))


def only_shifts(space: ParameterSpace) -> bool:
    """Whether every threshold is a location parameter."""
    return all(
        _is_location(dist, name)
        for dist, slots in zip(space.templates, space.layout.slots, strict=True)
        for name, n in slots
        if space.layout.edges[n]
    )


def _moved(rows: Rows, dist: Distribution, edge: int, by: Array, margin: Array) -> Rows:
    """A sample less its threshold. A censored value beyond that is brought inside the support."""
    xp, nearest = namespace(by), edge * fixed_support(dist)[edge < 0] + margin[:, None]
    x, upper = (
        None if values is None else edge * xp.maximum(edge * (values - by[:, None]), nearest)
        for values in (rows.terms.x, rows.terms.upper)
    )
    return rows.holding(rows.terms._replace(x=x, upper=upper))


def starts_at(
    space: ParameterSpace,
    data: Sequence[Rows],
    limits: Array,
    thresholds: Array,
    usual: Callable[[ParameterSpace, Sequence[Rows]], Array],
) -> Array:
    """Starts ``(row, start, coordinate)`` that have the thresholds in those columns.

    ``usual`` gives the starts of a model that has none.
    """
    layout, templates, moved = space.layout, list(space.templates), list(data)
    for side, slots in enumerate(layout.slots):
        for name, n in (slot for slot in slots if layout.edges[slot[1]]):
            templates[side], by = templates[side]._with({name: 0.0}), thresholds[:, n]
            margin = abs(limits[:, n] - by) / 10
            moved[side] = _moved(data[side], templates[side], layout.edges[n], by, margin)
    kept = [n for n, edge in enumerate(layout.edges) if not edge]
    rest = replace(
        layout,
        slots=tuple(
            tuple((name, kept.index(n)) for name, n in own if n in kept) for own in layout.slots
        ),
        ranges=tuple(layout.ranges[n] for n in kept),
        edges=(0,) * len(kept),
        moving=(False,) * len(templates),
    )
    names = tuple(space.names[n] for n in kept)
    found = usual(ParameterSpace(rest, tuple(templates), names, space.labels), moved)
    xp = namespace(found)
    own = xp.stack(space.transform(limits).coordinates(thresholds.T, xp), 1)
    return assign(xp.repeat(own[:, None], found.shape[1], 1), (..., np.array(kept)), found)

"""Where a threshold is a shift, fix it near the data and start the rest as if it were known."""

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

#: Log densities that differ by less than this are equal but for rounding.
_SHIFT_TOLERANCE = 1e-9


@by_probing
def _is_location(dist: Distribution, free: tuple[str, ...], name: str) -> bool:
    """Whether a threshold only shifts the density, as tested at two values inside the support."""
    if isinstance(dist, Shifted) and name == "by":
        return True
    probe, edge = with_probes(dist), edge_of(dist, name)
    x = float(probe.support[edge < 0]) + edge * np.array([0.4, 1.7])

    @jax.jit
    def change(probe: Distribution) -> jax.Array:
        at_zero = probe._with({name: jnp.zeros(())})
        return probe._logpdf(jnp.asarray(x)) - at_zero._logpdf(x - probe.params[name])

    return bool(np.all(np.abs(np.asarray(change(probe))) < _SHIFT_TOLERANCE))


def only_shifts(space: ParameterSpace) -> bool:
    """Whether every threshold is a location parameter."""
    return all(
        _is_location(dist, name)
        for dist, slots in zip(space.templates, space.layout.slots, strict=True)
        for name, n in slots
        if space.layout.edges[n]
    )


def _shifted_sample(rows: Rows, dist: Distribution, edge: int, by: Array, margin: Array) -> Rows:
    """A sample less its threshold. A censored value beyond that is brought inside the support."""
    xp, nearest = namespace(by), edge * fixed_support(dist)[edge < 0] + margin[:, None]
    x, upper = (
        None if values is None else edge * xp.maximum(edge * (values - by[:, None]), nearest)
        for values in (rows.terms.x, rows.terms.upper)
    )
    return rows.with_terms(rows.terms._replace(x=x, upper=upper))


def starts_at(
    space: ParameterSpace,
    data: Sequence[Rows],
    limits: Array,
    thresholds: Array,
    starts_for: Callable[[ParameterSpace, Sequence[Rows]], Array],
) -> Array:
    """Starts ``(row, start, coordinate)`` whose threshold parameters are taken from ``thresholds``.

    ``starts_for`` gives the starts of a model that has no free threshold.
    """
    layout, templates, shifted = space.layout, list(space.templates), list(data)
    for side, slots in enumerate(layout.slots):
        for name, n in (slot for slot in slots if layout.edges[slot[1]]):
            templates[side], by = templates[side]._with({name: 0.0}), thresholds[:, n]
            margin = abs(limits[:, n] - by) / 10
            shifted[side] = _shifted_sample(
                data[side], templates[side], layout.edges[n], by, margin
            )
    others = [n for n, edge in enumerate(layout.edges) if not edge]
    reduced_layout = replace(
        layout,
        slots=tuple(
            tuple((name, others.index(n)) for name, n in side_slots if n in others)
            for side_slots in layout.slots
        ),
        ranges=tuple(layout.ranges[n] for n in others),
        edges=(0,) * len(others),
        moving=(False,) * len(templates),
    )
    names = tuple(space.names[n] for n in others)
    other_starts = starts_for(
        ParameterSpace(reduced_layout, tuple(templates), names, space.labels), shifted
    )
    xp = namespace(other_starts)
    threshold_coordinates = xp.stack(space.transform(limits).coordinates(thresholds.T, xp), 1)
    return assign(
        xp.repeat(threshold_coordinates[:, None], other_starts.shape[1], 1),
        (..., np.array(others)),
        other_starts,
    )

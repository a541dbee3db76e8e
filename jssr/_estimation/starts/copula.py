"""Starting values for a copula: the likeliest of a few, given the margins."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._model.layout import Layout, ParameterSpace, Transform
from jssr._model.pairs import Pairs
from jssr._runtime.arrays import Array, DeviceArray, namespace
from jssr._runtime.batching import Take, map_rows
from jssr._samples.terms import Terms

#: Coordinates from weak to strong dependence. None is 0, where a plain formula is often 0/0.
_TRIED = np.array([-2.7, -1.5, -0.5, 0.5, 1.5, 2.7])
_MOST_TRIED = 64


def _candidates(unscaled: Sequence[bool]) -> np.ndarray:
    each = [1.5 * np.sinh(_TRIED) if whole_line else _TRIED for whole_line in unscaled]
    if len(_TRIED) ** len(each) <= _MOST_TRIED:
        return np.array(list(itertools.product(*each)))
    picks = np.random.default_rng(0).integers(len(_TRIED), size=(len(each), _MOST_TRIED))
    return np.column_stack([own[pick] for own, pick in zip(each, picks, strict=True)])


def likeliest_coordinates(layout: Layout, templates: Any, pairs: Pairs) -> DeviceArray:
    """Those of the copula, for the model that has no other parameters."""
    candidates, transform = jnp.asarray(_candidates(layout.unscaled)), Transform(layout, templates)
    heights = jax.vmap(lambda u: pairs.log_likelihood(transform.dists(list(u))[-1]))(candidates)
    return candidates[jnp.argmax(jnp.where(jnp.isfinite(heights), heights, -jnp.inf))]


def pairs_at(layout: Layout, templates: Any, u: DeviceArray, row: Any) -> Pairs:
    """Only the margins' coordinates in ``u`` count."""
    data, limits = row
    margins = Transform(layout, templates, limits).dists(list(u))[:-1]
    return Pairs.of(margins, data, layout.guarded)


def _start_kernel(layout: Layout, templates: Any, u: DeviceArray, row: Any) -> DeviceArray:
    pairs = pairs_at(layout, templates, u, row)
    return likeliest_coordinates(layout.of_copula(), templates[-1:], pairs)


def with_copula_starts(
    space: ParameterSpace, terms: Sequence[Terms], limits: Array, rows: Array, margins: Array
) -> Array:
    """The starts ``(row, start, coordinate)`` of the margins, with the copula's after them."""
    xp, (count, tries, size) = namespace((margins, terms)), margins.shape
    if not (own := space.layout.size - size):
        return margins
    u = xp.concatenate([margins, xp.zeros((count, tries, own))], 2).reshape(count * tries, -1)
    inputs = u, Take((tuple(terms), limits), rows.repeat(tries))
    width = sum(side.x.shape[1] for side in terms)
    found = map_rows(_start_kernel, (space.layout,), space.templates, *inputs, width=width)
    return xp.concatenate([margins, found.reshape(count, tries, own)], 2)

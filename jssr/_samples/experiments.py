"""The experiment behind an observed sample, so that it can be run again."""

from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._numerics.batching import Take, map_rows
from jssr._numerics.random import key_of
from jssr._samples.entered import ResampledPairs
from jssr._samples.rows import Rows
from jssr._samples.schemes import Drawable, Resampled, Scheme
from jssr._samples.strata import rank_strata, runs
from jssr._samples.terms import Terms
from jssr._samples.traced import TracedScheme


def scheme_of(label: str, rows: Rows) -> Scheme:
    """The experiment that gave each row. A user's design is taken as it is now."""
    if rows.design is None:
        return rows.kind._experiment(label, rows.terms)
    one = rows.design._pinned()._scheme_behind(label, rows)
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(rows), *leaf.shape)), one)


def resampling_of(label: str, rows: Rows) -> Drawable:
    """Resampling of the observed units: within ranks for a ranked sample."""
    if not rows.independent:
        source = "" if rows.design is None else f" from {rows.design!r}"
        raise InputError(
            f"{label}: this {rows.kind.__name__} sample{source} cannot be resampled. Records, and "
            "samples stopped at a failure, are not independent units; a sample or a design of your "
            "own counts as independent only if it sets independent = True. "
            'Use bootstrap="parametric".'
        )
    terms = rows.terms
    if rows.kind._terms_per_unit == 2:
        return ResampledPairs(terms)
    strata = rank_strata(terms) if rows.ranked else np.where(terms.present, 0.0, np.inf)
    order = np.argsort(strata, 1, kind="stable")
    terms, strata = jax.tree.map(lambda leaf: np.take_along_axis(leaf, order, 1), (terms, strata))
    first, size = runs(strata)
    if np.any((size < 2) & terms.present):
        raise InputError(
            f"{label}: resampling needs two or more values of each rank. "
            'Use bootstrap="parametric".'
        )
    return Resampled(terms, first, size)


def draw_kernel(words: Any, scheme: Drawable, source: Any, path: Any) -> Terms:
    return scheme.draw(key_of(words, path), source)


def draw_rows(
    schemes: Drawable,
    sources: Any,
    owners: np.ndarray,
    words: np.ndarray,
    paths: np.ndarray,
) -> Terms:
    """Run experiment ``owners[i]`` on its source with the key at ``paths[i]`` from the seed."""
    if isinstance(schemes, TracedScheme):  # a program, where the others are arrays
        return schemes.draw_rows(sources, owners, words, paths)
    width = jax.tree.leaves(schemes)[0].shape[1]
    inputs = Take(schemes, owners), Take(sources, owners), paths.astype(np.uint32)
    return map_rows(draw_kernel, (), words, *inputs, width=width, keep=True)

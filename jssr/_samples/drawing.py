"""Drawing samples like the observed ones: by their scheme, or by resampling their units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._numerics.random import key_of
from jssr._runtime.arrays import DeviceArray, take
from jssr._runtime.batching import Take, map_rows
from jssr._samples.pooling import concatenated, slice_terms
from jssr._samples.rows import Rows, padded
from jssr._samples.schemes.base import Drawable, Resampled, Scheme
from jssr._samples.schemes.delayed_entry import ResampledWithEntries
from jssr._samples.schemes.expected import Expected, HazardAt
from jssr._samples.schemes.sources import Source
from jssr._samples.strata import rank_strata, runs
from jssr._samples.terms import Terms


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PooledScheme:
    """Independent blocks. Each scheme gives ``lengths[i]`` terms of a row padded to ``width``."""

    schemes: tuple[Any, ...]
    lengths: tuple[int, ...] = field(metadata={"static": True})
    width: int = field(metadata={"static": True})

    def _pool(self, blocks: Sequence[Terms]) -> Terms:
        pairs = zip(blocks, self.lengths, strict=True)
        return padded(
            concatenated([slice_terms(block, 0, length) for block, length in pairs]), self.width
        )

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        blocks = [s.draw(jax.random.fold_in(key, n), source) for n, s in enumerate(self.schemes)]
        return take(self._pool(take(blocks, None)), 0)

    def draw_rows(
        self, sources: Any, owners: np.ndarray, words: np.ndarray, paths: np.ndarray
    ) -> Terms:
        """Draw block by block, so that each uses the compiled sampler that it would use alone."""
        numbered = enumerate(self.schemes)
        return self._pool(
            [draw_rows(s, sources, owners, words, block_paths(paths, n)) for n, s in numbered]
        )

    def expected(self, hazard_at: HazardAt) -> Expected:
        blocks = [scheme.expected(hazard_at) for scheme in self.schemes]
        return Expected(*concatenated([Terms(*block) for block in blocks])[: len(Expected._fields)])

    @property
    def has_set_times(self) -> bool:
        return any(scheme.has_set_times for scheme in self.schemes)


def block_paths(paths: np.ndarray, block: int) -> np.ndarray:
    """``paths`` extended by a block's number, so that each block has its own random keys."""
    return np.column_stack([paths, np.full(len(paths), block)])


def _by_blocks(
    drawable_of: Callable[[str, Rows], Drawable], label: str, rows: Rows
) -> PooledScheme:
    schemes = (drawable_of(f"{label}, block {n}", block) for n, block in enumerate(rows.blocks))
    return PooledScheme(
        tuple(schemes), tuple(block.length or 0 for block in rows.blocks), rows.width
    )


def scheme_of(label: str, rows: Rows) -> Scheme:
    """Each row's scheme: from its design, or else inferred. A user's design is traced afresh."""
    if rows.blocks:
        return _by_blocks(scheme_of, label, rows)
    if rows.design is None:
        if rows.kind.infer_scheme is None:
            raise InputError(
                f"{label}: the design of this {rows.kind.name} sample is not known, and "
                "the parametric bootstrap and the expected information need it. Give it with "
                "design=."
            )
        return rows.kind.infer_scheme(label, rows.terms)
    scheme = rows.design._pinned()._scheme_for(label, rows)
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(rows), *leaf.shape)), scheme)


def resampling_of(label: str, rows: Rows) -> Drawable:
    """Resampling of the observed units: within blocks, and within ranks."""
    if rows.blocks:
        return _by_blocks(resampling_of, label, rows)
    if not rows.independent:
        source = "" if rows.design is None else f" from {rows.design!r}"
        raise InputError(
            f"{label}: this {rows.kind.name} sample{source} cannot be resampled. Records, and "
            "samples stopped at a failure, are not independent units; a sample or a design of your "
            "own counts as independent only if it sets independent = True. "
            'Use bootstrap="parametric".'
        )
    terms = rows.terms
    if rows.kind.terms_per_unit == 2:
        return ResampledWithEntries(terms)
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
    """Draw row ``i`` from scheme and source number ``owners[i]``.

    Its key derives from the seed ``words`` and ``paths[i]``, so no row depends on another.
    """
    if hasattr(schemes, "draw_rows"):  # pooled blocks and users' designs launch their own kernels
        return schemes.draw_rows(sources, owners, words, paths)
    width = jax.tree.leaves(schemes)[0].shape[1]
    inputs = Take(schemes, owners), Take(sources, owners), paths.astype(np.uint32)
    return map_rows(draw_kernel, (), words, *inputs, width=width, keep=True)

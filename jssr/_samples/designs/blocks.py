"""A design made of independent blocks, each with a design of its own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.batching import padded_width
from jssr._runtime.user_code.programs import joint_digest
from jssr._samples.designs.base import Design, Pinned, Simulated
from jssr._samples.drawing import PooledScheme, block_paths
from jssr._samples.observed.pooled import Pooled, pooled_kind
from jssr._samples.pooling import Block, BlockLayout, concatenated, invalid_as_nan, slice_terms
from jssr._samples.rows import Rows, padded
from jssr._samples.schemes.base import Scheme
from jssr._samples.schemes.sources import Source


@dataclass(frozen=True, repr=False)
class Blocks(Design):
    """Independent samples of one distribution, each by its own design. It gives a ``Pooled``.

    With a ``ProgressiveTypeII`` for each block, it is block progressive censoring.

    Args:
        designs: The design of each block; any may be your own.

    Raises:
        InputError: If that is not a list of one or more designs.

    Examples:
        >>> design = jssr.Blocks([jssr.ProgressiveTypeII([2, 0, 1]), jssr.TypeII(8, 5)])
        >>> design.sample(0, jssr.Exponential(1.0)).units
        14
    """

    designs: Sequence[Design]

    def __post_init__(self) -> None:
        designs = self.designs if isinstance(self.designs, list | tuple) else ()
        if not designs or not all(isinstance(design, Design) for design in designs):
            raise InputError(
                f"Blocks takes a list of designs such as jssr.SRS(30), not {self.designs!r:.80}."
            )
        vars(self)["designs"] = tuple(designs)

    def __repr__(self) -> str:
        return f"Blocks({list(self.designs)!r})" if type(self) is Blocks else super().__repr__()

    def draw(self, key: Array, dist: Any) -> Any:
        """One exact draw of every block.

        Args:
            key: A JAX key.
            dist: A distribution with every parameter known.

        Returns:
            A ``Pooled``.
        """
        numbered = enumerate(self.designs)
        return Pooled(
            [design._draw_with_design(jax.random.fold_in(key, n), dist) for n, design in numbered]
        )

    @property
    def _block_designs(self) -> Sequence[Design]:
        """The blocks' designs; empty if a subclass overrides ``draw``, and is traced whole."""
        return self.designs if type(self).draw is Blocks.draw else ()

    @property
    def _has_user_code(self) -> bool:
        return not self._block_designs or any(design._has_user_code for design in self.designs)

    def _draw_with_design(self, key: DeviceArray, source: Source) -> Any:
        return (
            self.draw(key, source)
            if self._block_designs
            else super()._draw_with_design(key, source)
        )

    def _pinned(self, sources: Iterable[Source] = (), others: Iterable[Source] = ()) -> Pinned:
        if not self._block_designs:
            return super()._pinned(sources, others)
        sources, others = list(sources), list(others)
        return _PinnedBlocks(self, [design._pinned(sources, others) for design in self.designs])

    def _check_samples(self, label: str, rows: Rows) -> None:
        if self._block_designs:  # a pooled sample would have handed each block its own design
            raise InputError(
                f"{label}: a {rows.kind.name} sample cannot come from the design {self!r}."
            )


class _PinnedBlocks:
    """The ``Pinned`` form of ``Blocks``, in which each block is pinned by itself."""

    def __init__(self, design: Blocks, blocks: Sequence[Pinned]) -> None:
        self._blocks, self._name, self._text = blocks, type(design).__name__, repr(design)

    def __repr__(self) -> str:
        return self._text

    def _pinned(self, *_: Any) -> "_PinnedBlocks":
        return self

    @property
    def size(self) -> int:
        return sum(block.size for block in self._blocks)

    @property
    def units(self) -> int | None:
        units = [block.units for block in self._blocks]
        return None if None in units else sum(filter(None, units))

    @property
    def _has_user_code(self) -> bool:
        return any(block._has_user_code for block in self._blocks)

    @property
    def _digest(self) -> str | None:
        digests = [block._digest for block in self._blocks if block._has_user_code]
        return joint_digest(digests) if digests else ""

    def _scheme(self, width: int) -> Scheme:
        schemes = tuple(block._scheme(block.size) for block in self._blocks)
        return PooledScheme(schemes, tuple(block.size for block in self._blocks), width)

    def _scheme_for(self, label: str, rows: Rows) -> Scheme:
        return self._scheme(rows.width)

    def _simulate(
        self, source: Source, width: int, words: np.ndarray, paths: np.ndarray
    ) -> Simulated:
        drawn = [
            block._simulate(source, padded_width(block.size), words, block_paths(paths, n))
            for n, block in enumerate(self._blocks)
        ]
        block_rows = [block.rows for block in drawn]
        layout = [Block(r.kind, r.design, r.length or 0, r.terms.used) for r in block_rows]
        terms = concatenated(
            [invalid_as_nan(r.kind, slice_terms(r.terms, 0, r.length or 0)) for r in block_rows]
        )
        rows = Rows(
            padded(terms, width),
            pooled_kind(r.kind for r in block_rows),
            BlockLayout(tuple(layout)),
            terms.x.shape[1],
            np.sum([r.units for r in block_rows], 0),
        )
        return Simulated(rows, [block.arrays for block in drawn])

    def _sample_of(self, arrays: Any) -> Any:
        return Pooled([b._sample_of(part) for b, part in zip(self._blocks, arrays, strict=True)])

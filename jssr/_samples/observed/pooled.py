"""Independent samples of one distribution, taken together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array, is_traced
from jssr._samples.numbers import as_values
from jssr._samples.observed.censored import LIFE_TEST
from jssr._samples.observed.complete import Complete
from jssr._samples.observed.summary import WITH_SUMMARY
from jssr._samples.pooling import Block, BlockLayout, concatenated, invalid_as_nan
from jssr._samples.sample import Sample, Traits, kind_of, uncensored
from jssr._samples.terms import Terms

#: A ``Pooled`` whose units all either failed or were censored.
_POOLED_LIFE_TESTS = replace(LIFE_TEST, name="PooledLifeTests", representative_if=uncensored)


def _as_block(label: str, data: Any) -> Sample:
    sample = (
        data if isinstance(data, Sample) else Complete._unchecked(values=as_values(label, data))
    )
    if not sample._shape or not sample._shape[-1]:
        raise InputError(f"{label} must be a sample, or a list of one or more values.")
    if len(sample._shape) == 1 and not is_traced(sample):
        terms = jax.tree.map(lambda leaf: np.asarray(leaf)[None], sample._terms())
        for values, complaint in sample._kind.objections(terms):
            for x in terms.x[values]:
                raise InputError(f"{label}: the value {x:.12g} {complaint}")
    return sample


@dataclass(frozen=True, eq=False)
class Pooled(Sample):
    """Independent samples of one distribution, of any kinds: the product of their likelihoods.

    Each block keeps its own design, so a bootstrap draws every block afresh. A method applies
    if it applies to every block; those that order the values need blocks that are complete,
    right-censored or progressive.

    Args:
        samples: The blocks, as samples or arrays of values. Batches of one length make a batch.
        design: A ``jssr.Blocks``, if the blocks do not carry the designs that they need.

    Raises:
        InputError: If there is no block, one is empty or breaks the rules of its kind, or they
            differ in their numbers of data sets.

    Examples:
        >>> jssr.Pooled([[0.8, 1.9], jssr.Progressive([0.3, 1.1], removed=[2, 1])]).units
        7
    """

    samples: Sequence[Any]
    _traits = Traits(unordered_name="pooled blocks that are not all complete or right-censored")

    def __post_init__(self) -> None:
        if not isinstance(self.samples, list | tuple) or not self.samples:
            raise InputError(
                f"Pooled takes a list of one or more samples, not {self.samples!r:.80}."
            )
        blocks = [_as_block(f"Pooled: block {n}", s) for n, s in enumerate(self.samples)]
        if len({block._shape[:-1] for block in blocks}) > 1:
            raise InputError(
                "Pooled: the blocks must all be single samples, or batches of the same length."
            )
        if designs := getattr(self.design, "_block_designs", None):
            if len(designs) != len(blocks):
                raise InputError(
                    f"Pooled: there are {len(blocks)} blocks, but the design {self.design!r} has "
                    f"{len(designs)}."
                )
            blocks = list(map(_with_design, blocks, designs))
            self._store(design=None)
        self._store(samples=tuple(blocks))

    def terms(self) -> Terms:
        """The log-likelihood, up to a constant.

        Returns:
            The terms of each block in turn.
        """
        return concatenated([invalid_as_nan(block._kind, block._terms()) for block in self.samples])

    @property
    def units(self) -> Any:
        """How many units the blocks have together: an int, or an array of them for a batch."""
        units = sum(map(_units, self.samples))
        return units if np.ndim(units) or is_traced(units) else int(units)

    def _stated_units(self) -> Array:
        return self.units if type(self).units is Pooled.units else super()._stated_units()

    def _array_names(self) -> tuple[str, ...]:
        return ("samples",)

    def _make_arrays(self) -> None:
        """Nothing to do: each block has converted its own lists."""

    @property
    def _shape(self) -> tuple[int, ...]:
        return *self.samples[0]._shape[:-1], sum(block._shape[-1] for block in self.samples)

    @property
    def _is_built_in(self) -> bool:
        return super()._is_built_in and all(block._is_built_in for block in self.samples)

    def _special_kind(self) -> Traits:
        return pooled_kind(block._kind for block in self.samples)

    @property
    def _design(self) -> Any:
        if self.design is not None or type(self).terms is not Pooled.terms:
            return self.design
        return BlockLayout(tuple(map(_describe_block, self.samples)))


def _with_design(block: Sample, design: Any) -> Sample:
    if isinstance(block, Pooled):
        return Pooled(block.samples, design=design)
    return block._unchecked(**{**vars(block), "design": design})


def _units(block: Sample) -> Array:
    stated = block._stated_units()
    return block.units if stated is None else stated


def _describe_block(block: Sample) -> Block:
    terms = block._terms()
    return Block(block._kind, block._design, terms.x.shape[-1], terms.used)


def pooled_kind(kinds: Iterable[Traits]) -> Traits:
    """The traits of a pooled sample whose blocks are of these kinds."""
    kinds = list(kinds)
    if any(kind.only_family for kind in kinds):
        return WITH_SUMMARY
    return _POOLED_LIFE_TESTS if all(kind.life_test for kind in kinds) else kind_of(Pooled)

"""A model as a static argument: everything about it but the known values that are being traced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax

from jssr._families.parametric import pinned
from jssr._model.layout import Layout, ParameterSpace
from jssr._runtime.arrays import Array, DeviceArray


@dataclass(frozen=True)
class Skeleton:
    """A hashable ``ParameterSpace``, without the values of any traced parameters."""

    layout: Layout
    families: Any  # the pytree structure of the distributions
    known: tuple[float | None, ...]  # None for a traced value
    names: tuple[str, ...]
    labels: tuple[str, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        """A traced formula cannot be pickled, so it is traced again, as it is for a ``Fit``."""
        return _unpickled, (self.space([1.0] * len(self.known)), self.known)

    def space(self, traced: Sequence[Array] = ()) -> ParameterSpace:
        """The parameter space, with ``traced`` in place of the values that were left out."""
        rest = iter(traced)
        templates = self.families.unflatten(next(rest) if v is None else v for v in self.known)
        return ParameterSpace(self.layout, templates, self.names, self.labels)


def _unpickled(space: ParameterSpace, known: tuple[float | None, ...]) -> Skeleton:
    families = jax.tree.structure(tuple(pinned(space.templates)))
    return Skeleton(space.layout, families, known, space.names, space.labels)


def skeleton_of(space: ParameterSpace) -> tuple[Skeleton, list[DeviceArray]]:
    """The skeleton, and the values that it leaves out."""
    leaves, families = jax.tree.flatten(space.templates)
    known = tuple(None if isinstance(leaf, jax.core.Tracer) else float(leaf) for leaf in leaves)
    traced = [leaf for leaf, value in zip(leaves, known, strict=True) if value is None]
    return Skeleton(space.layout, families, known, space.names, space.labels), traced

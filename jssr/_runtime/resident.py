"""Rows that stay on the devices until the host asks for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._runtime.arrays import Array


def require_local(what: str, values: Any) -> None:
    """Raise for a JAX array of which this process holds only a part."""
    if isinstance(values, jax.core.Tracer) or getattr(values, "is_fully_addressable", True):
        return
    if not values.is_fully_replicated:
        raise InputError(
            f"{what} spans several hosts, and this process holds only part of it. Give each "
            "process its own rows, gather them with jax.experimental.multihost_utils."
            "process_allgather, or use jssr.solve under jax.jit."
        )


class DeviceRows:
    """An array in consecutive pieces, each on one device. NumPy's functions get a copy of it."""

    def __init__(self, pieces: Sequence[jax.Array]) -> None:
        self.pieces, self.dtype = list(pieces), pieces[0].dtype
        self.shape = (sum(map(len, pieces)), *pieces[0].shape[1:])

    @classmethod
    def of(cls, array: jax.Array) -> "DeviceRows":
        """A user's array. Shards of whole rows stay in place; others go to one device."""
        require_local("A batch", array)
        shards = {s.index[0].start or 0: s.data for s in array.addressable_shards}
        pieces = [shards[first] for first in sorted(shards)]
        by_rows = all(piece.shape[1:] == array.shape[1:] for piece in pieces)
        return cls(pieces if by_rows else [jax.device_put(array, pieces[0].device)])

    def __len__(self) -> int:
        return int(self.shape[0])

    @cached_property
    def _host_copy(self) -> np.ndarray:
        return np.concatenate(jax.device_get(self.pieces))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._host_copy, dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self._host_copy,)

    def __getitem__(self, index: Any) -> Array:
        """Consecutive rows stay on their devices; any other selection is made on the host."""
        selected = range(len(self))[index] if isinstance(index, slice) else range(0)
        if not selected or selected.step != 1 or "_host_copy" in vars(self):
            return self._host_copy[index]
        return DeviceRows(self._slice_pieces(selected.start, selected.stop))

    def _slice_pieces(self, first: int, stop: int) -> list[jax.Array]:
        pieces = []
        for piece in self.pieces:
            begin, end = max(first, 0), min(stop, len(piece))
            if begin < end:
                is_whole = end - begin == len(piece)
                pieces.append(piece if is_whole else jax.lax.slice_in_dim(piece, begin, end))
            first, stop = first - len(piece), stop - len(piece)
        return pieces

    def on(self, device: Any, rows: np.ndarray) -> jax.Array:
        """Some of its rows, on one device."""
        if np.any(np.diff(rows) != 1):
            return jax.device_put(self._host_copy[rows], device)
        pieces = jax.device_put(self._slice_pieces(int(rows[0]), int(rows[-1]) + 1), device)
        return pieces[0] if len(pieces) == 1 else jnp.concatenate(pieces)

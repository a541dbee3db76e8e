"""Where the work on a batch happens: between kernels on the host, or wholly on the devices."""

import math
import os
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import one_of
from jssr._runtime.arrays import Array, DeviceArray, concatenate, rows_repeat
from jssr._runtime.compiling import is_for_brief_use
from jssr._runtime.resident import Resident


class Block(NamedTuple):
    """The shape of one launch. Its program loops over the tiles that hold any rows."""

    tiles: int
    tile: int  # rows that are vectorised together


class Schedule(ABC):
    #: Whether a fit is one program, so that its data and its searches stay on the device.
    keeps_on_device: bool

    @abstractmethod
    def block(self, width: int) -> Block:
        """The largest block for rows that each work on ``width`` numbers."""

    @abstractmethod
    def divide(self, total: int, largest: Block, threads: int) -> tuple[Block, int]:
        """The block in which to run so many rows, and how many of them go in each launch."""

    @abstractmethod
    def shared(self, tree: Any, device: Any) -> Any:
        """What all rows have in common, as a launch takes it."""

    @abstractmethod
    def filled(self, block: Block, device: Any, rows: np.ndarray, leaf: Array) -> Array:
        """Some rows of an array as a block. The last is repeated to the end of its tile."""

    @abstractmethod
    def emptied(self, size: int, keep: bool, result: jax.Array) -> Array:
        """The first rows of a block; with ``keep``, the host need not have them."""

    @abstractmethod
    def joined(self, results: list[Any]) -> Any:
        """The results of consecutive launches."""


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array at a multiple of 64 bytes, which XLA on a CPU reads without copying."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class HostSchedule(Schedule):
    """For a CPU, where a launch moves nothing and NumPy needs no compiling."""

    keeps_on_device = False

    def block(self, width: int) -> Block:
        if is_for_brief_use():
            return Block(min(max(2**12 // width, 1), 64), 1)
        # A vectorised loop waits for its slowest row, and a small tile stays in cache.
        tile = min(max(8192 // width, 1), 128)
        return Block(min(max(2**18 // (tile * width), 1), 64), tile)

    def divide(self, total: int, largest: Block, threads: int) -> tuple[Block, int]:
        turns = threads * -(-total // (threads * math.prod(largest)))
        return largest, largest.tile * -(-total // (turns * largest.tile))

    def shared(self, tree: Any, device: Any) -> Any:
        return jax.tree.map(np.asarray, tree)

    def filled(self, block: Block, device: Any, rows: np.ndarray, leaf: Array) -> np.ndarray:
        leaf, size = np.asarray(leaf), len(rows)
        full = _aligned((math.prod(block), *leaf.shape[1:]), leaf.dtype)
        if leaf.flags.c_contiguous:  # saves a copy
            np.take(leaf, rows, 0, full[:size], "clip")
        else:
            full[:size] = leaf[0 if rows_repeat(leaf) else rows]
        full[size : size + -size % block.tile] = full[size - 1]
        return full.reshape(*block, *leaf.shape[1:])

    def emptied(self, size: int, keep: bool, result: jax.Array) -> np.ndarray:
        return np.asarray(result).reshape(math.prod(result.shape[:2]), *result.shape[2:])[:size]

    def joined(self, results: list[Any]) -> Any:
        return concatenate(results)


@partial(jax.jit, static_argnums=0)
def _as_block(block: Block, rows: jax.Array) -> jax.Array:
    filler = jnp.broadcast_to(rows[-1:], (math.prod(block) - len(rows), *rows.shape[1:]))
    return jnp.concatenate([rows, filler]).reshape(*block, *rows.shape[1:])


@partial(jax.jit, static_argnums=0)
def _first_rows(size: int, block: jax.Array) -> jax.Array:
    return block.reshape(math.prod(block.shape[:2]), *block.shape[2:])[:size]


class DeviceSchedule(Schedule):
    """For an accelerator: only real rows travel, in few launches, and every device gets a share."""

    keeps_on_device = True
    #: The most numbers and rows in a block, and the fewest rows that are worth another device.
    _VALUES, _ROWS, _SHARE = 2**22, 16384, 256

    def block(self, width: int) -> Block:
        rows = 1 << min(max(self._VALUES // width, 1), self._ROWS).bit_length() - 1
        return Block(min(rows, 8), max(rows // 8, 1))

    def divide(self, total: int, largest: Block, threads: int) -> tuple[Block, int]:
        most, sharing = math.prod(largest), min(len(devices()), max(total // self._SHARE, 1))
        rows = -(-total // (sharing * -(-total // (sharing * most))))
        # Each size is compiled apart, so small ones go up in larger steps.
        sizes = (1, 16, 256, *(2**n for n in range(10, 15)))
        size = min(most, next((size for size in sizes if size >= rows), most))
        tile = min(size, largest.tile)
        return Block(size // tile, tile), rows

    def shared(self, tree: Any, device: Any) -> Any:
        return jax.device_put(jax.tree.map(np.asarray, tree), device)

    def filled(self, block: Block, device: Any, rows: np.ndarray, leaf: Array) -> DeviceArray:
        if isinstance(leaf, Resident):
            return _as_block(block, leaf.on(device, rows))
        all_alike = rows_repeat(leaf) or rows.min() == rows.max()
        return _as_block(block, jax.device_put(leaf[rows[:1] if all_alike else rows], device))

    def emptied(self, size: int, keep: bool, result: jax.Array) -> Array:
        rows = _first_rows(size, result)
        return rows if keep else jax.device_get(rows)

    def joined(self, results: list[Any]) -> Any:
        def join(*pieces: Array) -> Array:
            return Resident(pieces) if isinstance(pieces[0], jax.Array) else np.concatenate(pieces)

        return jax.tree.map(join, *results)


SCHEDULES = {"host": HostSchedule(), "device": DeviceSchedule()}


def devices() -> list[Any]:
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def schedule() -> Schedule:
    """The one that ``JSSR_SCHEDULE`` names, or else the one that suits the default device."""
    name = os.environ.get("JSSR_SCHEDULE") or (
        "host" if devices()[0].platform == "cpu" else "device"
    )
    if name not in SCHEDULES:
        one_of("JSSR_SCHEDULE", name, SCHEDULES)
    return SCHEDULES[name]

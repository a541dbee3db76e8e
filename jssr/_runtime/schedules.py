"""The two schedules, which decide how a batch is cut into blocks and where its arrays are kept.

On a CPU the host regroups rows between kernels, in NumPy. On an accelerator transfers are costly,
so a whole fit is one program and its data stay on the device.
"""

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
from jssr._runtime.resident import DeviceRows

#: XLA on a CPU reads an array without copying it if its address is a multiple of this.
_ALIGNMENT = 64


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


class BlockShape(NamedTuple):
    """The shape of one launch. Its program loops over the tiles that hold any rows."""

    tiles: int
    tile: int  # rows that are vectorised together


class Schedule(ABC):
    #: Whether a fit is one program, so that its data and its searches stay on the device.
    keeps_on_device: bool

    @abstractmethod
    def block(self, width: int) -> BlockShape:
        """The largest block for rows that each work on ``width`` numbers."""

    @abstractmethod
    def divide(self, total: int, largest: BlockShape, threads: int) -> tuple[BlockShape, int]:
        """The block in which to run so many rows, and how many of them go in each launch."""

    @abstractmethod
    def prepare_shared(self, tree: Any, device: Any) -> Any:
        """The arguments that all rows share, in the form that a launch takes."""

    @abstractmethod
    def to_block(self, block: BlockShape, device: Any, rows: np.ndarray, leaf: Array) -> Array:
        """Some rows of an array as a block. The last is repeated to the end of its tile."""

    @abstractmethod
    def from_block(self, size: int, keep: bool, result: jax.Array) -> Array:
        """The first ``size`` rows of a block; with ``keep`` they may stay on the device."""

    @abstractmethod
    def join(self, results: list[Any]) -> Any:
        """The results of consecutive launches, concatenated."""


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An uninitialised array whose address is a multiple of ``_ALIGNMENT``."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


class HostSchedule(Schedule):
    """For a CPU, where a launch transfers no data and NumPy needs no compiling."""

    keeps_on_device = False
    #: The most numbers and rows in a tile. A small tile stays in cache, and a vectorised loop waits
    #: for its slowest row.
    _TILE_VALUES, _TILE_ROWS = 8192, 128
    #: The most numbers and tiles in a block, which is allocated whole however few rows it holds.
    _BLOCK_VALUES, _BLOCK_TILES = 2**18, 64
    #: The most numbers in a block of a kernel for brief use, which runs a row at a time.
    _BRIEF_BLOCK_VALUES = 2**12

    def block(self, width: int) -> BlockShape:
        if is_for_brief_use():
            return BlockShape(min(max(self._BRIEF_BLOCK_VALUES // width, 1), self._BLOCK_TILES), 1)
        tile = min(max(self._TILE_VALUES // width, 1), self._TILE_ROWS)
        return BlockShape(
            min(max(self._BLOCK_VALUES // (tile * width), 1), self._BLOCK_TILES), tile
        )

    def divide(self, total: int, largest: BlockShape, threads: int) -> tuple[BlockShape, int]:
        launches = threads * ceil_div(total, threads * math.prod(largest))
        return largest, largest.tile * ceil_div(total, launches * largest.tile)

    def prepare_shared(self, tree: Any, device: Any) -> Any:
        return jax.tree.map(np.asarray, tree)

    def to_block(self, block: BlockShape, device: Any, rows: np.ndarray, leaf: Array) -> np.ndarray:
        leaf, size = np.asarray(leaf), len(rows)
        full = _aligned((math.prod(block), *leaf.shape[1:]), leaf.dtype)
        if leaf.flags.c_contiguous:  # saves a copy
            np.take(leaf, rows, 0, full[:size], "clip")
        else:
            full[:size] = leaf[0 if rows_repeat(leaf) else rows]
        full[size : size + -size % block.tile] = full[size - 1]
        return full.reshape(*block, *leaf.shape[1:])

    def from_block(self, size: int, keep: bool, result: jax.Array) -> np.ndarray:
        return np.asarray(result).reshape(math.prod(result.shape[:2]), *result.shape[2:])[:size]

    def join(self, results: list[Any]) -> Any:
        return concatenate(results)


@partial(jax.jit, static_argnums=0)
def _as_block(block: BlockShape, rows: jax.Array) -> jax.Array:
    padding = jnp.broadcast_to(rows[-1:], (math.prod(block) - len(rows), *rows.shape[1:]))
    return jnp.concatenate([rows, padding]).reshape(*block, *rows.shape[1:])


@partial(jax.jit, static_argnums=0)
def _first_rows(size: int, block: jax.Array) -> jax.Array:
    return block.reshape(math.prod(block.shape[:2]), *block.shape[2:])[:size]


class DeviceSchedule(Schedule):
    """For an accelerator: few launches, shared among the devices, and no transfer of padding."""

    keeps_on_device = True
    #: The most numbers, rows and tiles in a block.
    _BLOCK_VALUES, _BLOCK_ROWS, _BLOCK_TILES = 2**22, 16384, 8
    #: The fewest rows that are worth another device.
    _ROWS_PER_DEVICE = 256
    #: The numbers of rows in a block. Each is compiled separately, so the small ones are far apart.
    _SIZES = (1, 16, 256, 1024, 2048, 4096, 8192, 16384)

    def block(self, width: int) -> BlockShape:
        max_rows = min(max(self._BLOCK_VALUES // width, 1), self._BLOCK_ROWS)
        rows = 1 << (max_rows.bit_length() - 1)  # rounded down to a power of two
        return BlockShape(min(rows, self._BLOCK_TILES), max(rows // self._BLOCK_TILES, 1))

    def divide(self, total: int, largest: BlockShape, threads: int) -> tuple[BlockShape, int]:
        max_rows = math.prod(largest)
        device_count = min(len(devices()), max(total // self._ROWS_PER_DEVICE, 1))
        rows = ceil_div(total, device_count * ceil_div(total, device_count * max_rows))
        size = min(max_rows, next((size for size in self._SIZES if size >= rows), max_rows))
        tile = min(size, largest.tile)
        return BlockShape(size // tile, tile), rows

    def prepare_shared(self, tree: Any, device: Any) -> Any:
        return jax.device_put(jax.tree.map(np.asarray, tree), device)

    def to_block(
        self, block: BlockShape, device: Any, rows: np.ndarray, leaf: Array
    ) -> DeviceArray:
        if isinstance(leaf, DeviceRows):
            return _as_block(block, leaf.on(device, rows))
        is_one_row = rows_repeat(leaf) or rows.min() == rows.max()
        return _as_block(block, jax.device_put(leaf[rows[:1] if is_one_row else rows], device))

    def from_block(self, size: int, keep: bool, result: jax.Array) -> Array:
        rows = _first_rows(size, result)
        return rows if keep else jax.device_get(rows)

    def join(self, results: list[Any]) -> Any:
        def join_leaf(*pieces: Array) -> Array:
            return (
                DeviceRows(pieces) if isinstance(pieces[0], jax.Array) else np.concatenate(pieces)
            )

        return jax.tree.map(join_leaf, *results)


SCHEDULES = {"host": HostSchedule(), "device": DeviceSchedule()}


def devices() -> list[Any]:
    """The devices to use: the default one if the user has set it, and else all local ones."""
    default = jax.default_device.value
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)
    return [default]


def schedule() -> Schedule:
    """The schedule that ``JSSR_SCHEDULE`` names, or else the one that suits the default device."""
    name = os.environ.get("JSSR_SCHEDULE") or (
        "host" if devices()[0].platform == "cpu" else "device"
    )
    if name not in SCHEDULES:
        one_of("JSSR_SCHEDULE", name, SCHEDULES)
    return SCHEDULES[name]

"""Run a kernel on every row of a batch, in a few compiled shapes, on all cores and devices.

Rows are cut into blocks of a fixed shape. Within a block the compiled program loops over only as
many chunks as hold real rows, and vectorises each chunk; so one compilation serves one row and a
million, and a row's result never depends on its neighbours.
"""

import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._numerics.arrays import Array, concatenate, is_traced, rows_repeat, take
from jssr._numerics.compiling import is_for_brief_use, on_chunk, program_for
from jssr._numerics.precision import require_x64

_SLAB_VALUES = 2**20


class _Thread(threading.local):
    alone = False
    #: Running a kernel, whose trace may call a user's code and so jssr again.
    in_kernel = False


_thread = _Thread()


class Take(NamedTuple):
    """Some rows of a pytree, gathered one block at a time rather than all at once."""

    tree: Any
    rows: Array


def padded_width(size: int) -> int:
    """The compiled width that holds ``size`` values: 16, 32, 48, 64, 96, 128, 192 and so on."""
    power = max(16, 1 << (size - 1).bit_length())
    return power * 3 // 4 if power > 32 and size <= power * 3 // 4 else power


def _devices() -> list[Any]:
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def platform() -> str:
    return str(_devices()[0].platform)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> int:
    """How many kernels can usefully run at once."""
    devices = _devices()
    if _thread.alone or _thread.in_kernel:  # waiting for the pool could then wait for itself
        return 1
    return max(len(devices), _cores()) if devices[0].platform == "cpu" else len(devices)


def in_this_context(function: Callable[..., Any], alone: bool = False) -> Callable[..., Any]:
    """``function`` for another thread, with this one's choice of device and of precision.

    With ``alone`` it keeps to that thread, because the other cores have work of their own.
    """
    chosen, x64 = jax.default_device.value, jax.enable_x64.value

    def call(*args: Any) -> Any:
        before, _thread.alone = _thread.alone, alone and len(_devices()) == 1
        try:
            with jax.default_device(chosen), jax.enable_x64(x64):
                return function(*args)
        finally:
            _thread.alone = before

    return call


def map_slabs(function: Callable[[slice], Any], count: int, width: int) -> Any:
    """Join the results of a function of consecutive slabs of rows, a slab to a thread.

    That keeps the NumPy work between kernels in cache, bounded in memory and on every core. There
    is a thread more than there are cores, to fill the waits for Python's lock and for XLA.
    """
    if platform() != "cpu" or len(_devices()) > 1:
        return function(slice(None))
    threads, most = workers() + (workers() > 1), max(1, _SLAB_VALUES // width)
    if count < most // 2:
        return function(slice(None))
    size = -(-count // (threads * -(-count // (threads * most))))
    slabs = [slice(first, first + size) for first in range(0, count, size)]
    run = map if threads == 1 else _pool(threads).map
    return concatenate(list(run(in_this_context(function, alone=True), slabs)))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="jssr")


def block_shape(kind: str, width: int) -> tuple[int, int]:
    """Chunks in a block and rows in a chunk, for rows that each work on ``width`` numbers."""
    if kind != "cpu":  # an accelerator wants all the rows that fit in memory at once
        return 1, int(np.clip(2**22 // width, 1, 16384))
    if is_for_brief_use():
        return int(np.clip(2**12 // width, 1, 64)), 1
    # A vectorised loop waits for its slowest row, and a small chunk stays in cache.
    chunk = int(np.clip(8192 // width, 1, 128))
    return int(np.clip(2**18 // (chunk * width), 1, 64)), chunk


def chunk_rows(width: int) -> int:
    """How many rows of this width a traced program takes at a time."""
    return block_shape(platform(), width)[1]


_traced_chunk = jax.jit(on_chunk, static_argnums=(0, 1))


def _map_traced(run: Callable[[Any], Any], takes: list[Take], chunk: int) -> Any:
    """``run`` on each chunk of the rows, inside the caller's program."""
    total = len(takes[0].rows)
    if total <= chunk:
        return run([take(*own) for own in takes])

    def one(first: Array) -> Any:
        positions = jnp.minimum(first + jnp.arange(chunk), total - 1)
        return run([take(own.tree, take(own.rows, positions)) for own in takes])

    found = jax.lax.map(one, np.arange(0, total, chunk))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:total], found)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array at a multiple of 64 bytes, which XLA on a CPU reads without copying."""
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def map_rows(
    kernel: Callable[..., Any],
    static: tuple[Hashable, ...],
    shared: Any,
    *rows: Any,
    width: int,
    chunk: int | None = None,
) -> Any:
    """``kernel(*static, shared, *row)`` for each of at least one row, as a pytree of NumPy arrays.

    Each of ``rows`` is a pytree of NumPy arrays with one leading axis, or a ``Take`` of one.
    ``width`` is roughly how many numbers the kernel works on at a time. ``chunk`` sets the
    number of rows in a block instead. Traced rows give traced results, and nothing is launched.
    """
    require_x64()
    takes = [
        row if isinstance(row, Take) else Take(row, np.arange(len(jax.tree.leaves(row)[0])))
        for row in rows
    ]
    total = len(takes[0].rows)
    devices = _devices()
    chunks, chunk = block_shape(devices[0].platform, width) if chunk is None else (1, chunk)
    if is_traced(takes):
        return _map_traced(partial(_traced_chunk, kernel, static, shared), takes, chunk)
    threads = workers()
    turns = threads * -(-total // (threads * chunks * chunk))
    per_block = chunk * -(-total // (turns * chunk))
    shared = jax.tree.map(np.asarray, shared)

    def run_block(number: int) -> Any:
        first = number * per_block
        size = min(per_block, total - first)
        count = -(-size // chunk)
        positions = first + np.minimum(np.arange(count * chunk), size - 1)

        def gather(index: np.ndarray, leaf: np.ndarray) -> np.ndarray:
            block = _aligned((chunks * chunk, *leaf.shape[1:]), leaf.dtype)
            if leaf.flags.c_contiguous:  # saves a copy
                np.take(leaf, index, 0, block[: len(index)], "clip")
            else:
                block[: len(index)] = leaf[0 if rows_repeat(leaf) else index]
            return block.reshape(chunks, chunk, *leaf.shape[1:])

        block = tuple(jax.tree.map(partial(gather, t.rows[positions]), t.tree) for t in takes)
        arguments = (np.int32(count), shared, block)
        program = program_for(kernel, static, arguments, devices[number % len(devices)])
        before, _thread.in_kernel = _thread.in_kernel, True
        try:
            results = program(*arguments)
        finally:
            _thread.in_kernel = before
        return jax.tree.map(
            lambda a: np.asarray(a).reshape(chunks * chunk, *a.shape[2:])[:size], results
        )

    numbers = range(-(-total // per_block))
    if len(numbers) == 1 or threads == 1:
        return concatenate(list(map(run_block, numbers)))
    return concatenate(list(_pool(threads).map(in_this_context(run_block), numbers)))

"""Run a kernel on every row of a batch, in a few compiled shapes, on all cores and devices.

Rows are cut into blocks of a fixed shape. Within a block the compiled program loops over only as
many tiles as hold real rows, and vectorises each tile; so one compilation serves one row and a
million, and a row's result never depends on its neighbours.
"""

import contextlib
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

from jssr._runtime.arrays import Array, DeviceArray, concatenate, is_traced, take
from jssr._runtime.compiling import for_brief_use, is_for_brief_use, on_tile, program_for
from jssr._runtime.schedules import BlockShape, ceil_div, devices, schedule
from jssr._runtime.settings import default_settings, require_x64

#: The most numbers in a slab: 8 MB for each array of doubles. See ``map_slabs``.
_SLAB_VALUES = 2**20


class _Thread(threading.local):
    #: Whether it must do its work itself, because the other cores have work of their own.
    alone = False
    #: Whether it is running a kernel, whose trace may call a user's code and so jssr again.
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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers() -> int:
    """How many kernels can usefully run at once."""
    if _thread.alone or _thread.in_kernel:  # waiting for the pool could then deadlock
        return 1
    return len(devices()) if schedule().keeps_on_device else max(len(devices()), _cores())


def in_this_context(function: Callable[..., Any], alone: bool = False) -> Callable[..., Any]:
    """``function`` for another thread, with this thread's device, precision and compiler options.

    With ``alone`` it uses no further threads, because the other cores have work of their own.
    """
    device, x64 = jax.default_device.value, jax.enable_x64.value
    compiler_mode = for_brief_use if is_for_brief_use() else contextlib.nullcontext

    def call(*args: Any) -> Any:
        was_alone, _thread.alone = _thread.alone, alone and len(devices()) == 1
        try:
            with jax.default_device(device), jax.enable_x64(x64), compiler_mode():
                return function(*args)
        finally:
            _thread.alone = was_alone

    return call


def map_slabs(function: Callable[[slice], Any], count: int, width: int) -> Any:
    """Join the results of a function of consecutive slabs of rows, a slab to a thread.

    That keeps the NumPy work between kernels in cache, bounded in memory and on every core. There
    is one thread more than there are cores, to run while another waits for the GIL or for XLA.
    """
    if schedule().keeps_on_device or len(devices()) > 1:
        return function(slice(None))
    threads, max_rows = workers() + (workers() > 1), max(1, _SLAB_VALUES // width)
    if count < max_rows // 2:
        return function(slice(None))
    # Equal slabs, and the same number for each thread.
    slab_count = threads * ceil_div(count, threads * max_rows)
    size = ceil_div(count, slab_count)
    slabs = [slice(first, first + size) for first in range(0, count, size)]
    run = map if threads == 1 else _pool(threads).map
    return concatenate(list(run(in_this_context(function, alone=True), slabs)))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="jssr")


def tile_rows(width: int) -> int:
    """How many rows of this width a traced program takes at a time."""
    return schedule().block(width).tile


_traced_tile = jax.jit(on_tile, static_argnums=(0, 1))


def _map_traced(run: Callable[[Any], Any], sources: list[Take], tile: int) -> Any:
    """``run`` on each tile of the rows, inside the caller's program."""
    total = len(sources[0].rows)
    if total <= tile:
        return run([take(*source) for source in sources])

    def run_tile(first: DeviceArray) -> Any:
        positions = jnp.minimum(first + jnp.arange(tile), total - 1)
        return run([take(source.tree, take(source.rows, positions)) for source in sources])

    results = jax.lax.map(run_tile, np.arange(0, total, tile))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:total], results)


def map_rows(
    kernel: Callable[..., Any],
    static: tuple[Hashable, ...],
    shared: Any,
    *rows: Any,
    width: int,
    tile: int | None = None,
    in_one_tile: bool = False,
    keep: bool = False,
) -> Any:
    """``kernel(*static, shared, *row)`` for each of at least one row, as a pytree of NumPy arrays.

    Each of ``rows`` is a pytree of arrays with one leading axis, or a ``Take`` of one. If they are
    traced so are the results, and nothing is launched.

    ``width`` is roughly how many numbers the kernel works on at a time. ``tile`` sets the number
    of rows in a block instead, and ``in_one_tile`` gives the kernel a whole block at once. With
    ``keep`` the results may stay on the devices, as ``DeviceRows`` arrays.
    """
    require_x64()
    sources = [
        row if isinstance(row, Take) else Take(row, np.arange(len(jax.tree.leaves(row)[0])))
        for row in rows
    ]
    scheduler, total = schedule(), len(sources[0].rows)
    largest = scheduler.block(width) if tile is None else BlockShape(1, tile)
    if is_traced(sources):
        with default_settings():
            return _map_traced(partial(_traced_tile, kernel, static, shared), sources, largest.tile)
    threads, local_devices = workers(), devices()
    block, per_launch = scheduler.divide(total, largest, threads)
    block = BlockShape(1, math.prod(block)) if in_one_tile else block

    def launch(number: int) -> Any:
        first, device = number * per_launch, local_devices[number % len(local_devices)]
        size = min(per_launch, total - first)
        to_block = partial(scheduler.to_block, block, device)
        inputs = tuple(
            jax.tree.map(partial(to_block, indices[first:][:size]), tree)
            for tree, indices in sources
        )
        tile_count = np.int32(ceil_div(size, block.tile))
        arguments = *scheduler.prepare_shared((tile_count, shared), device), inputs
        program = program_for(kernel, static, arguments, device)
        was_in_kernel, _thread.in_kernel = _thread.in_kernel, True
        try:
            results = program(*arguments)
        finally:
            _thread.in_kernel = was_in_kernel
        return jax.tree.map(partial(scheduler.from_block, size, keep), results)

    numbers = range(ceil_div(total, per_launch))
    if len(numbers) == 1 or threads == 1:
        return scheduler.join(list(map(launch, numbers)))
    return scheduler.join(list(_pool(threads).map(in_this_context(launch), numbers)))

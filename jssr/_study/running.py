"""Hand out a study's chunks, to threads here or to a Dask cluster, and collect their tallies."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

import numpy as np

from jssr._errors import JssrError
from jssr._numerics.batching import in_this_context, workers
from jssr._study.plan import Chunk, Plan


def remaining(cells: int, replicates: int, done: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    """Chunks of at most ``size`` that cover what ``done`` does not, whatever sizes those had."""
    finished = defaultdict(list)
    for chunk in done:
        finished[chunk.cell].append(chunk[1:])
    for cell in range(cells):
        at = 0
        for first, stop in [*sorted(finished[cell]), (replicates, replicates)]:
            for begin in range(at, first, size):
                yield Chunk(cell, begin, min(begin + size, first))
            at = stop


def _as_finished(
    chunks: Iterator[Chunk],
    submit: Callable[[Chunk], Any],
    wait: Callable[..., Any],
    window: Callable[[], int],
) -> Iterator[tuple[Chunk, np.ndarray]]:
    """Keep only a few chunks under way, so that memory does not grow with the study."""
    running: dict[Any, Chunk] = {}
    try:
        while True:
            running |= {
                submit(chunk): chunk
                for chunk in itertools.islice(chunks, max(window() - len(running), 0))
            }
            if not running:
                return
            for future in wait(list(running), return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def run_here(plan: Plan, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, np.ndarray]]:
    """A chunk for each core at a time, so that one's Python overlaps another's kernels."""
    count, task = workers(), in_this_context(plan.tallies)
    with futures.ThreadPoolExecutor(count) as pool:
        yield from _as_finished(
            chunks, lambda chunk: pool.submit(task, chunk), futures.wait, lambda: count
        )


def run_on_dask(
    plan: Plan, chunks: Iterator[Chunk], client: Any
) -> Iterator[tuple[Chunk, np.ndarray]]:
    """``client`` is a Dask client or a scheduler's address. Dask reruns a lost worker's chunks."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise JssrError("Dask is not installed. Install jssr with its extra [dask].") from None
    payload = cloudpickle.dumps(plan)
    with (
        distributed.Client(client)
        if isinstance(client, str)
        else contextlib.nullcontext(client) as cluster
    ):
        yield from _as_finished(
            chunks,
            lambda chunk: cluster.submit(_on_worker, payload, *chunk, pure=False),
            distributed.wait,
            lambda: 2 * sum(cluster.nthreads().values()) + 2,
        )


_plans: dict[bytes, Plan] = {}


def _on_worker(payload: bytes, *chunk: int) -> np.ndarray:
    """The plan is unpacked once, so that a user's functions stay compiled."""
    import cloudpickle

    if (plan := _plans.get(payload)) is None:
        _plans.clear()
        plan = _plans[payload] = cloudpickle.loads(payload)
    return plan.tallies(Chunk(*chunk))

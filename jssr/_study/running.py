"""Hand out a study's chunks, to threads here or to a Dask cluster, and collect their tallies."""

import contextlib
import itertools
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

import jax
import numpy as np

from jssr._errors import JssrError, JssrWarning
from jssr._runtime.batching import in_this_context, workers
from jssr._study.folder import record_of
from jssr._study.plan import Chunk, Plan
from jssr._study.sameness import differences, recomputed_differences

#: Replicates that every worker must compute as the client does, before it is given any work. They
#: are few because the client and every worker repeat them.
_TRIAL_REPLICATES = 16


def remaining(cells: int, replicates: int, done: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    """Chunks of at most ``size`` that cover what ``done`` does not, whatever sizes those had."""
    finished = defaultdict(list)
    for chunk in done:
        finished[chunk.cell].append(chunk[1:])
    for cell in range(cells):
        covered = 0
        for first, stop in [*sorted(finished[cell]), (replicates, replicates)]:
            for begin in range(covered, first, size):
                yield Chunk(cell, begin, min(begin + size, first))
            covered = stop


def _as_finished(
    chunks: Iterator[Chunk],
    submit: Callable[[Chunk], Any],
    window: Callable[[], int],
) -> Iterator[tuple[Chunk, np.ndarray]]:
    """Yield chunks' sums as they finish. At most ``window()`` are under way, to bound memory."""
    running: dict[Any, Chunk] = {}
    try:
        while True:
            running |= {
                submit(chunk): chunk
                for chunk in itertools.islice(chunks, max(window() - len(running), 0))
            }
            if not running:
                return
            for future in futures.wait(list(running), return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def run_here(plan: Plan, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, np.ndarray]]:
    """Compute chunks in threads, so that one's Python overlaps another's kernels.

    Each chunk begins with a different estimator, so that the threads compile different kernels side
    by side. Some will still wait for the same one, and spare threads then keep the cores busy.
    """
    cores, task, turns = workers(), in_this_context(plan.tallies), itertools.count()
    count = int(np.clip(len(plan.estimators), cores, 2 * cores)) if cores > 1 else 1
    with futures.ThreadPoolExecutor(count) as pool:
        yield from _as_finished(
            chunks, lambda chunk: pool.submit(task, chunk, next(turns)), lambda: count
        )


def run_on_dask(
    study: Plan, pinned: Plan, chunks: Iterator[Chunk], client: Any
) -> Iterator[tuple[Chunk, np.ndarray]]:
    """Compute chunks on a Dask cluster, which reruns those of a worker that is lost.

    ``client`` is a Dask client or a scheduler's address.
    """
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise JssrError("Dask is not installed. Install jssr with its extra [dask].") from None
    size = min(_TRIAL_REPLICATES, pinned.chunk_size(), pinned.replicates)
    trials = {Chunk(cell, 0, size) for cell in (0, pinned.cells - 1)}
    payload = cloudpickle.dumps((study, record_of(pinned), {c: pinned.tallies(c) for c in trials}))
    with (
        distributed.Client(client, set_as_default=False)
        if isinstance(client, str)
        else contextlib.nullcontext(client) as cluster
    ):
        executor = cluster.get_executor(pure=False)
        yield from _as_finished(
            chunks,
            lambda chunk: executor.submit(_on_worker, payload, *chunk),
            lambda: 2 * sum(cluster.nthreads().values()) + 2,
        )


_plans: dict[bytes, Plan] = {}
_UNPACKING = threading.Lock()


def _unpacked(payload: bytes) -> Plan:
    """Pin the client's study with this worker's code. Raise if that gives a different study."""
    import cloudpickle

    study, record, trials = cloudpickle.loads(payload)
    plan: Plan = study.pinned()
    with warnings.catch_warnings(action="ignore", category=JssrWarning):
        changed = differences(plan, record) or recomputed_differences(plan, record, trials)
    if changed:
        raise JssrError(
            f"A Dask worker computes another study than this process (it differs in: "
            f"{', '.join(changed)}). It has an old copy of a module that was edited, or other "
            "libraries. Update and restart the workers; the work saved so far is sound."
        )
    return plan


def _on_worker(payload: bytes, *chunk: int) -> np.ndarray:
    """Compute a chunk's sums on a Dask worker, which checks and keeps one study at a time."""
    with jax.enable_x64(True):
        with _UNPACKING:
            if (plan := _plans.get(payload)) is None:
                _plans.clear()
                plan = _plans[payload] = _unpacked(payload)
        return plan.tallies(Chunk(*chunk))

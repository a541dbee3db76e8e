"""Clocks, a process on every core, and the rows of the table."""

import multiprocessing
import os
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


class Timed(NamedTuple):
    result: object
    seconds: float
    compiling: float = 0.0


def timed(function, repeats=3):
    """The best of some calls after the first, whose extra time is taken as compilation."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return Timed(result, min(seconds[1:]), max(seconds[0] - min(seconds[1:]), 0.0))


def _loop(function, rows):
    function(*rows[0])  # imports and first-call costs are not counted
    began = time.perf_counter()
    return [function(*row) for row in rows], time.perf_counter() - began


@cache
def _processes():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or the processes' idle threads fight for the cores
    return ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn"))


def on_all_cores(function, *columns):
    """A Python loop over rows, shared among processes. The time is for one row."""
    rows = list(zip(*columns, strict=True))
    count = min(CORES, len(rows))
    shares = [[rows[n] for n in part] for part in np.array_split(np.arange(len(rows)), count)]
    results, seconds = zip(*_processes().map(_loop, [function] * count, shares), strict=True)
    return Timed(np.array([row for part in results for row in part]), np.mean(seconds) / len(rows))


def process_seconds(command, **options):
    began = time.perf_counter()
    subprocess.run(command, check=True, **{"stdout": subprocess.DEVNULL, **options})
    return time.perf_counter() - began


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size or unit == "µs":
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def row(work, ours, peer, theirs, target=None, note="", compiling=0.0):
    """Print a row. ``target`` is the least ratio of the peer's time to jssr's that is wanted."""
    ratio = theirs / ours
    shown = f"{float(f'{ratio:.3g}'):,g}x faster" if ratio >= 1 else f"{1 / ratio:.2f}x the time"
    wanted = "" if target is None else f"{target:g}x" if target >= 1 else f"within {1 / target:g}x"
    verdict = "" if target is None else f"{wanted}: {'met' if ratio >= target else 'MISSED'}"
    cells = (
        work,
        duration(ours),
        duration(compiling) if compiling > 0.2 else "",
        peer,
        duration(theirs),
        shown,
        verdict,
        note,
    )
    print(f"| {' | '.join(cells)} |", flush=True)


def agreement(ours, theirs, tolerance):
    """The largest difference, as a note; an error if the answers do not agree."""
    gap = np.max(np.abs(np.asarray(ours)[: len(theirs)] - theirs))
    if not gap <= tolerance:
        raise AssertionError(f"the answers differ by {gap:.1e}, more than {tolerance:.0e}")
    return f"agree to {gap:.0e}"

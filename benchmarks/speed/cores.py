"""Two cores against one, for a cheap fit and for two costly ones."""

import os
import subprocess
import sys

import numpy as np

from benchmarks.speed import hard, weibull
from benchmarks.speed.kernels import breakdown
from benchmarks.speed.timing import row, timed

#: Each work, its number of data sets, and how often it is timed in a process.
WORKS = {
    "Weibull pair": (weibull.fit_all, weibull.COUNT, 15),
    "TPGL pair": (hard.fit_tpgl, hard.COUNT, 10),
    "NGP": (hard.fit_ngp, hard.COUNT, 3),
}


def seconds_each():
    return [timed(work, repeats).seconds / count for work, count, repeats in WORKS.values()]


def _on(chosen):
    code = (
        f"import os; os.sched_setaffinity(0, {chosen})\n"
        "from benchmarks.speed.cores import seconds_each\n"
        "print(*seconds_each())"
    )
    return np.array(subprocess.check_output([sys.executable, "-c", code]).split(), float)


def cores():
    if not hasattr(os, "sched_setaffinity") or len(os.sched_getaffinity(0)) < 2:
        return
    available = sorted(os.sched_getaffinity(0))
    best = np.min([(_on(available[:2]), _on(available[:1])) for _ in range(3)], 0)
    for (name, (work, _, repeats)), (two, one) in zip(WORKS.items(), best.T, strict=True):
        work()
        note = f"one thread's time: {breakdown(work, repeats)}"
        row(f"{name} on two cores", two, "jssr on one core", one, 1.6, note)

"""Run a jssr command and record where its time goes.

    python -m benchmarks.speed.kernels profile.json reproduce deepthi

The file gets the seconds in all, those during which some kernel was being traced or compiled, those
spent running kernels (summed over threads), the number of kernels, and each kind's share of that.
"""

import json
import sys
import time
from collections import Counter
from pathlib import Path

import jax
import numpy as np

from jssr._cli.main import main
from jssr._runtime import batching
from jssr._runtime.compiling import Executable


def _covered(spans):
    total = reached = 0.0
    for began, ended in sorted(spans):
        total += max(ended - max(began, reached), 0.0)
        reached = max(reached, ended)
    return total


def profile(work):
    spans, running, programs = [], Counter(), set()
    call, prepare = Executable.__call__, Executable._prepare

    def timed_prepare(program, use_cache):
        began = time.perf_counter()
        prepare(program, use_cache)
        spans.append((began, time.perf_counter()))

    def timed_call(program, *inputs):
        if program._code is None:  # so as not to count a compilation, or a wait for one
            call(program, np.int32(0), *inputs[1:])  # on no rows
        programs.add(program)
        began = time.perf_counter()
        results = jax.block_until_ready(call(program, *inputs))
        running[program.kernel.__name__.strip("_")] += time.perf_counter() - began
        return results

    Executable.__call__, Executable._prepare = timed_call, timed_prepare
    began = time.perf_counter()
    try:
        work()
    finally:
        Executable.__call__, Executable._prepare = call, prepare
    shares = {name: seconds / running.total() for name, seconds in running.most_common()}
    return {
        "seconds": time.perf_counter() - began,
        "compiling": _covered(spans),
        "running": running.total(),
        "kernels": len(programs),
        "shares": shares,
    }


def breakdown(work, repeats):
    """A note of where the time goes, when work that is already compiled keeps to one thread."""
    alone = batching.in_this_context(work, alone=True)
    found = profile(lambda: [alone() for _ in range(repeats)])
    inside = found["running"] / found["seconds"]
    shares = {name: share * inside for name, share in found["shares"].items()}
    return ", ".join(
        f"{k} {s:.0%}" for k, s in (shares | {"NumPy": 1 - inside}).items() if s > 0.02
    )


def _command():
    if status := main(sys.argv[2:]):
        sys.exit(status)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(profile(_command), indent=1))

"""Run a jssr command and record where its time goes.

    python -m benchmarks.speed.kernels profile.json reproduce deepthi

The file gets the seconds during which some kernel was being traced or compiled, the number of
kernels, and each kind's share of the time spent running them.
"""

import json
import sys
import time
from collections import Counter
from pathlib import Path

import jax

from jssr._cli.main import main
from jssr._numerics import batching


def _covered(spans):
    total = reached = 0.0
    for began, ended in sorted(spans):
        total += max(ended - max(began, reached), 0.0)
        reached = max(reached, ended)
    return total


def profile(arguments):
    spans, running, programs, program_for = [], Counter(), set(), batching.program_for

    def timed_program(kernel, *others):
        began = time.perf_counter()
        program = program_for(kernel, *others)
        if program not in programs:
            spans.append((began, time.perf_counter()))
            programs.add(program)

        def run(*inputs):
            began = time.perf_counter()
            results = jax.block_until_ready(program(*inputs))
            running[kernel.__name__.strip("_")] += time.perf_counter() - began
            return results

        return run

    batching.program_for = timed_program
    if status := main(arguments):
        sys.exit(status)
    shares = {name: seconds / running.total() for name, seconds in running.most_common()}
    return {"compiling": _covered(spans), "kernels": len(programs), "shares": shares}


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(profile(sys.argv[2:]), indent=1))

"""A new family's whole study, and a ranking of families, from the start of the process.

The targets are seconds on a machine where SciPy takes 15 ms for one Marshall-Olkin Weibull pair of
30 + 30 values, on one core: a run of BFGS for each side, and ``quad``. Each is scaled by that.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time

from scipy import integrate, stats

import jssr
from benchmarks.families import peers
from benchmarks.families.formulas import PEERS
from benchmarks.speed.timing import agreement, row, timed

FAMILY, PAIRS, REFERENCE = "MarshallOlkinWeibull", 40, 0.015


def _scipy_pair():
    samples = list(zip(*(peers.sample(FAMILY, side, PAIRS, 30) for side in (0, 1)), strict=True))
    return timed(lambda: [peers.pair(FAMILY, 1, x, y) for x, y in samples], 2).seconds / PAIRS


def _true_reliability(s, k):
    peer = PEERS[FAMILY]

    def integrand(y):
        holds = stats.binom.sf(s - 1, k, peer.sf(y, 2.0, 2.0, 2.0))
        return holds * math.exp(peer.logpdf(y, 0.5, 1.5, 1.5))

    return integrate.quad(integrand, 0, 20)[0]


def _with_empty_cache(*arguments):
    """When a new Python process began, and what it printed."""
    with tempfile.TemporaryDirectory() as cache:
        environment, began = os.environ | {"JSSR_CACHE_DIR": cache}, time.time()
        command = [sys.executable, "-m", *arguments]
        return began, subprocess.check_output(command, env=environment, text=True)


def paper():
    pair = _scipy_pair()

    def report(work, seconds, target, note):
        count = target / REFERENCE
        row(work, seconds, f"{count:,.0f} SciPy pairs, one core", count * pair, 1, note)

    began, printed = _with_empty_cache("benchmarks.speed.typical_paper")
    first, second = map(json.loads, printed.splitlines())
    same = agreement(first["truths"], [_true_reliability(1, 3), _true_reliability(2, 4)], 1e-7)
    note = f"the true R's {same}; at most {first['failed']} of 1,000 fail"
    report("A typical paper, empty cache", first["ended"] - began, 60, note)
    report("The same again, in that process", second["ended"] - first["ended"], 10, "")
    began, printed = _with_empty_cache("jssr", "rank", jssr.datasets.path("jute"), "--json")
    seconds, found = time.time() - began, json.loads(printed)
    note = f"{len(found['families']) // 2} families, {len(found['pairs'])} pairs"
    report("jssr rank on the jute file, empty cache", seconds, 25, note)


def whole_paper():
    """NUTS's time is that of a first run of 100 replicates, and nine times that of a second."""
    began, printed = _with_empty_cache("benchmarks.speed.chen_paper", "importance", "1000", "100")
    ours, few = map(json.loads, printed.splitlines())
    seconds = ours["ended"] - began
    began, printed = _with_empty_cache("benchmarks.speed.chen_paper", "nuts", "100", "100")
    first, second = map(json.loads, printed.splitlines())
    row(
        "A whole Chen paper with bootstraps and posteriors, empty cache",
        seconds,
        "the same by NUTS",
        first["ended"] - began + 9 * (second["ended"] - first["ended"]),
        7,
        f"the biases {agreement(few['bias'], first['bias'], 1e-3)}",
    )

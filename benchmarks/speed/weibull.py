"""The Weibull pair: batches, the integral alone, the bootstrap, and very large samples."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile

import jax
import numpy as np

import jssr
from benchmarks.speed import weibull_peers as peers
from benchmarks.speed.timing import agreement, on_all_cores, row, timed

MODEL = jssr.Model(jssr.Weibull(), jssr.Weibull())
COUNT = 20_000
_rng = np.random.default_rng(0)
X, Y = 10 * _rng.weibull(3, (COUNT, 30)), 6 * _rng.weibull(2, (COUNT, 30))


def fit_all(count=COUNT):
    fits = jssr.fit_many(MODEL, strength=X[:count], stress=Y[:count])
    return np.column_stack([fits.reliability(), *fits.interval()])


def pairs():
    work, ours = "Weibull pair, 30 + 30: fit, R and interval", timed(fit_all, 7)
    each = ours.seconds / COUNT
    loops = [
        ("SciPy", peers.by_scipy, 600, 300),
        ("surpyval", peers.by_surpyval, 60, None),
        ("reliability", peers.by_reliability, 10, None),
    ]
    for name, function, count, target in loops:
        if importlib.util.find_spec(name.lower()):
            theirs = on_all_cores(function, X[:count], Y[:count])
            note = agreement(ours.result[:, 0], theirs.result, 1e-3)
            row(
                work,
                each,
                f"{name} loop, no interval",
                theirs.seconds,
                target,
                note,
                ours.compiling,
            )
    if shutil.which("Rscript"):
        theirs = peers.by_r(X[:1000], Y[:1000])
        row(
            work,
            each,
            "R: optim and integrate",
            theirs.seconds,
            40,
            agreement(ours.result, theirs.result, 1e-3),
        )
    if importlib.util.find_spec("numba"):
        from benchmarks.speed.numba_kernel import by_numba

        theirs = timed(lambda: by_numba(X, Y), 7)
        row(
            work,
            each,
            "Numba, derived by hand",
            theirs.seconds / COUNT,
            1 / 2.5,
            agreement(ours.result, theirs.result, 1e-7),
        )


def integral():
    count = 100_000
    columns = np.exp(
        np.array([[1.1], [2.3], [0.7], [1.8]])
        + 0.2 * np.random.default_rng(1).normal(size=(4, count))
    )
    ours = timed(lambda: jssr.reliability(jssr.Weibull(*columns[:2]), jssr.Weibull(*columns[2:])))
    for name, function, rows in (
        ("scipy.stats integrand", peers.by_quad_of_distributions, 60),
        ("plain Python integrand", peers.by_quad, 5000),
    ):
        theirs = on_all_cores(function, *columns[:, :rows].tolist())
        note = agreement(ours.result, theirs.result, 1e-8)
        row(
            "R alone, 100,000 parameter sets",
            ours.seconds / count,
            f"quad, {name}",
            theirs.seconds,
            50,
            note,
            ours.compiling,
        )


def bootstrap():
    jute = jssr.datasets.load("jute")
    fit = jssr.fit(MODEL, strength=jute.strength, stress=jute.stress)
    passes = timed(lambda: [peers.by_scipy(jute.strength, jute.stress) for _ in range(20)])
    for method in ("bootstrap-percentile", "bootstrap-t", "bca"):
        ours = timed(lambda method=method: fit.interval(method=method, resamples=2000))
        row(
            f"{method}, 2,000 resamples of the jute data",
            ours.seconds,
            "20 passes of the SciPy loop",
            passes.seconds,
            1,
            compiling=ours.compiling,
        )


def large():
    import tracemalloc

    found = []
    for size in (10**5, 10**6):
        x, y = 10 * _rng.weibull(3, size), 6 * _rng.weibull(2, size)
        ours = timed(lambda x=x, y=y: jssr.fit(MODEL, strength=x, stress=y).reliability())
        tracemalloc.start()
        jssr.fit(MODEL, strength=x, stress=y)
        found.append((ours.seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    theirs = on_all_cores(peers.scipy_fit, [x, y])
    agreement([ours.result], [peers.by_quad(*theirs.result.ravel())], 1e-4)
    growth = "from 10^5: time {:.1f}x, host memory {:.1f}x".format(*np.divide(found[1], found[0]))
    row(
        "One fit of 10^6 + 10^6 values",
        ours.seconds,
        "SciPy",
        2 * theirs.seconds,
        1,
        growth,
        ours.compiling,
    )


def traced():
    """``jit(vmap(solve))`` beside ``fit_many``. Each compiles in a new process, with no cache."""

    def one(x, y):
        return jssr.solve(MODEL, strength=x, stress=y).reliability()

    compiled = jax.jit(jax.vmap(one))
    ours = timed(lambda: np.asarray(compiled(X, Y)), 7)
    theirs = timed(lambda: jssr.fit_many(MODEL, strength=X, stress=Y).reliability(), 7)
    note, work = agreement(ours.result, theirs.result, 1e-9), "jit(vmap(solve)), Weibull pair and R"
    row(work, ours.seconds / COUNT, "fit_many", theirs.seconds / COUNT, 1 / 3, note)
    first_calls = [
        "jax.jit(jax.vmap(lambda x, y: solve(MODEL, strength=x, stress=y).reliability()))(X, Y)",
        "fit_many(MODEL, strength=X, stress=Y).reliability()",
    ]
    ours, theirs = map(_first_call, first_calls)
    row(f"{work}: the first call", ours, "fit_many", theirs, 1 / 4)


def _first_call(expression):
    script = (
        "import time, jax; from jssr import *; from benchmarks.speed.weibull import MODEL, X, Y; "
        f"began = time.perf_counter(); jax.block_until_ready({expression}); "
        "print(time.perf_counter() - began)"
    )
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"JSSR_CACHE_DIR": cache}
        return float(subprocess.check_output([sys.executable, "-c", script], env=settings))

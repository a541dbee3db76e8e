"""TPGL and NGP, whose maxima are often on a boundary: speed, and how high a maximum is reached."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np

import jssr
from benchmarks.speed import scipy_models
from benchmarks.speed.timing import CORES, on_all_cores, row, timed

COUNT, LBFGS_ROWS, CHECKED = 2000, 128, 200


def _by_lbfgs(fall, start, *columns):
    """Plain ``vmap(jaxopt.LBFGS)`` from the truth, a share of the rows on each core."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    solve = jax.jit(
        jax.vmap(lambda *data: jaxopt.LBFGS(fall, verbose=False).run(start, *data).state.value)
    )
    shares = list(zip(*(np.split(column[:LBFGS_ROWS], CORES) for column in columns), strict=True))
    solve(*shares[0])

    def run():
        with ThreadPoolExecutor(CORES) as pool:
            return -np.concatenate(list(pool.map(lambda share: np.asarray(solve(*share)), shares)))

    return timed(run, 1)


def _compare(work, fit, jax_fall, scipy_fall, start, columns):
    ours = timed(fit, 2)
    theirs = _by_lbfgs(jax_fall, start, *columns)
    best = on_all_cores(
        partial(scipy_models.best_of_twenty, scipy_fall, start),
        *(column[:CHECKED] for column in columns),
    ).result
    share, peers_share = (
        np.mean(found[:CHECKED] >= best[: len(found)] - 1e-3)
        for found in (ours.result, theirs.result)
    )
    note = (
        f"within 1e-3 of a 20-start SciPy search on {share:.1%} of {CHECKED} (99% wanted); L-BFGS "
        f"on {peers_share:.0%}"
    )
    row(
        work,
        ours.seconds / COUNT,
        "vmap(jaxopt.LBFGS)",
        theirs.seconds / LBFGS_ROWS,
        30,
        note,
        ours.compiling,
    )


@cache
def _tpgl_data():
    return tuple(
        np.asarray(jssr.TPGL(3, *p).sample(seed, (COUNT, 25)))
        for seed, p in enumerate([(5.5, 1.25), (0.5, 2.5)])
    )


def fit_tpgl():
    model, (x, y) = jssr.Model(jssr.TPGL(), jssr.TPGL(), shared=["alpha"]), _tpgl_data()
    return jssr.fit_many(model, strength=x, stress=y).loglik


def tpgl():
    def fall(u, x, y):
        p = jnp.exp(u)
        return (
            -jssr.TPGL(p[0], p[1], p[2])._logpdf(x).sum()
            - jssr.TPGL(p[0], p[3], p[4])._logpdf(y).sum()
        )

    work, start = "TPGL pair with shared alpha, 25 + 25", np.log([3, 5.5, 1.25, 0.5, 2.5])
    _compare(work, fit_tpgl, fall, scipy_models.tpgl_fall, start, _tpgl_data())


@cache
def _ngp_sample():
    return jssr.RSS(4, 10).sample(0, jssr.NewGeneralizedPareto(2, 1, 2, 1), replicates=COUNT)


def fit_ngp():
    model = jssr.Model(jssr.NewGeneralizedPareto(beta=1), jssr.Exponential(1.0))
    return jssr.fit_many(model, strength=_ngp_sample()).loglik


def ngp():
    sample = _ngp_sample()
    columns = tuple(np.asarray(a) for a in (sample.values, sample.ranks - 1, 4 - sample.ranks))

    def fall(u, x, below, above):
        dist = jssr.NewGeneralizedPareto(jnp.exp(u[0]), 1.0, jnp.exp(u[1]), jnp.exp(u[2]))
        logcdf, logsf = dist._tails(x)
        return -jnp.sum(dist._logpdf(x) + below * logcdf + above * logsf)

    start = np.log([2.0, 2, 1])
    _compare("NGP, ranked set of 40", fit_ngp, fall, scipy_models.ngp_fall, start, columns)


def calibrated():
    jute, model = jssr.datasets.load("jute"), jssr.Model(jssr.TPGL(), jssr.TPGL(), shared=["alpha"])
    fit = jssr.fit(model, strength=jute.strength, stress=jute.stress)
    bca, ours = (timed(lambda m=m: fit.interval(method=m)) for m in ("bca", "calibrated"))
    work = "Calibrated interval, TPGL on the jute data, 2,000 resamples"
    row(work, ours.seconds, "jssr's BCa", bca.seconds, 1 / 10, compiling=ours.compiling)

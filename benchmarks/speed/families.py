"""Families as users write them, and every built-in one: a pair's fit, R and interval."""

import warnings
from functools import cache, partial

import numpy as np

import jssr
from benchmarks.families import peers
from benchmarks.families.formulas import PEERS
from benchmarks.families.models import chosen, distribution
from benchmarks.speed.timing import agreement, on_all_cores, row, timed

#: The pairs that jssr fits, by the number of parameters.
COUNTS = {1: 10_000, 2: 10_000, 3: 2000, 4: 500}
#: The pairs on which SciPy must reach jssr's maxima, and about how many of its runs are timed.
CHECKED, TIMED_RUNS = 20, 80
#: Each estimator compiles anew, so they are compared on two families unless others are named.
WITH_ESTIMATORS = ("PlainWeibull", "MarshallOlkinWeibull")
ESTIMATORS = ("mps", "lse", "wlse", "percentile")
#: These also invert or integrate the family, and are compared only on families that are named.
COSTLY_ESTIMATORS = ("percentile-hazard", "percentile-quantile", "moments")


@cache
def _data(name):
    count = COUNTS[len(PEERS[name].links)]
    return [peers.sample(name, side, count, 30) for side in (0, 1)]


@cache
def _timed(name, method="mle"):
    """The fits and their R, with the time for one pair."""
    model, (x, y) = jssr.Model(distribution(name), distribution(name)), _data(name)

    def work():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jssr.JssrWarning)  # failed rows are counted below
            fits = jssr.fit_many(model, strength=x, stress=y, method=method)
            return fits, fits.reliability(), fits.interval()

    found = timed(work, 2)
    return found._replace(seconds=found.seconds / len(x))


def _starts_needed(name):
    """The fewest starts with which SciPy reaches jssr's maxima on every sample that is checked."""
    samples = np.concatenate([side[:CHECKED] for side in _data(name)])
    logliks = []
    for x in samples:
        try:
            logliks.append(jssr.fit_distribution(distribution(name), x).loglik)
        except jssr.FitError:
            logliks.append(-np.inf)
    sides = np.repeat([0, 1], CHECKED)
    return on_all_cores(partial(peers.starts_needed, name), sides, samples, logliks).result.max()


def _against_scipy(name):
    ours, starts = _timed(name), int(_starts_needed(name))
    fits, reliability, _ = ours.result
    count = np.clip(TIMED_RUNS // (2 * starts), 4, CHECKED)
    theirs = on_all_cores(
        partial(peers.pair, name, starts), *(side[:count] for side in _data(name))
    )
    lead = fits.loglik[:count] - theirs.result[:, 1]
    same = np.abs(lead) < 2 * peers.SAME
    both = reliability[:count][same], theirs.result[same, 0]
    notes = [agreement(*both, 0.01) if same.any() else "no maximum in common"]
    if not same.all():
        notes.append(f"jssr is higher on {np.sum(~same & (lead > 0))} of {count}")
        notes.append(f"SciPy on {np.sum(~same & ~(lead > 0))}")
    if failed := np.isnan(reliability).mean():
        notes.append(f"{failed:.1%} fail")
    peer = f"SciPy loop, {starts} start{'s' * (starts > 1)}, no interval"
    row(f"{name} pair", ours.seconds, peer, theirs.seconds, 100, "; ".join(notes), ours.compiling)


def _against_jssr(work, ours, peer, theirs, factor, tolerance):
    """``tolerance`` is for the median difference in R."""
    gap = np.nanmedian(np.abs(ours.result[1] - theirs.result[1]))
    note = f"the median R's {agreement([gap], [0.0], tolerance)}"
    if failed := np.isnan(ours.result[1]).mean():
        note += f"; {failed:.1%} fail"
    row(work, ours.seconds, peer, theirs.seconds, 1 / factor, note, ours.compiling)


def families(*names):
    for name in chosen(names):
        _against_scipy(name)
        if name == "PlainWeibull":
            _against_jssr(f"{name} pair", _timed(name), "The built-in", _timed("Weibull"), 3, 1e-8)


def estimators(*names):
    for name in chosen(names or WITH_ESTIMATORS):
        for method in ESTIMATORS + COSTLY_ESTIMATORS * bool(names):
            work = f"{name} pair by {method}"
            _against_jssr(work, _timed(name, method), "Its MLE", _timed(name), 5, 0.1)

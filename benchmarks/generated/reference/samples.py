"""Each design as its literal experiment, and the textbook log-likelihood of what it gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.generated.reference.laws import Law

#: One size, so that jssr compiles for few padded widths.
UNITS = 30


class Data(NamedTuple):
    """The name of jssr's sample class, its arguments, and the log-likelihood of a ``Law``."""

    kind: str
    arguments: dict
    loglik: Callable[[Law], float]


def _lives(law: Law, rng: Generator, shape: int | tuple = UNITS) -> np.ndarray:
    return law.ppf(rng.uniform(size=shape))


def _right_censored(law: Law, x: np.ndarray, censored: np.ndarray) -> float:
    return law.logpdf(x[~censored]).sum() + law.logsf(x[censored]).sum()


def complete(law: Law, rng: Generator) -> Data:
    x = _lives(law, rng)
    return Data("Complete", {"values": x}, lambda fitted: fitted.logpdf(x).sum())


def type_i(law: Law, rng: Generator) -> Data:
    lives, time = _lives(law, rng), law.ppf(rng.uniform(0.7, 0.9))
    x, right = np.minimum(lives, time), lives > time
    return Data(
        "Censored", {"values": x, "right": right}, lambda fitted: _right_censored(fitted, x, right)
    )


def _with_removals(law: Law, rng: Generator, removed: np.ndarray) -> Data:
    on_test, failures = np.sort(_lives(law, rng)), []
    for count in removed:
        failures.append(on_test[0])
        on_test = np.sort(rng.permutation(on_test[1:])[count:])
    x = np.array(failures)
    return Data(
        "Progressive",
        {"values": x, "removed": removed},
        lambda fitted: (fitted.logpdf(x) + removed * fitted.logsf(x)).sum(),
    )


def type_ii(law: Law, rng: Generator) -> Data:
    survivors = int(rng.integers(2, 9))
    return _with_removals(law, rng, np.array([0] * (UNITS - survivors - 1) + [survivors]))


def progressive(law: Law, rng: Generator) -> Data:
    failures = int(rng.integers(18, 27))
    return _with_removals(law, rng, rng.multinomial(UNITS - failures, [1 / failures] * failures))


def interval_censored(law: Law, rng: Generator) -> Data:
    times = law.ppf(np.linspace(0.08, 0.92, 7) + rng.uniform(-0.04, 0.04, 7))
    edges = np.array([-np.inf, *times, np.inf])
    cell = np.searchsorted(edges, _lives(law, rng))
    lower, upper = edges[cell - 1], edges[cell]
    return Data(
        "IntervalCensored",
        {"lower": lower, "upper": upper},
        lambda fitted: np.log(fitted.probability(lower, upper)).sum(),
    )


def delayed_entry(law: Law, rng: Generator) -> Data:
    entry, time = law.ppf(rng.uniform(0.01, 0.4, UNITS)), law.ppf(0.9)
    lives = law.isf(law.sf(entry) * rng.uniform(size=UNITS))
    x, right = np.minimum(lives, time), lives > time
    return Data(
        "Censored",
        {"values": x, "right": right, "entry": entry},
        lambda fitted: _right_censored(fitted, x, right) - fitted.logsf(entry).sum(),
    )


def ranked_sets(law: Law, rng: Generator) -> Data:
    size = int(rng.choice([2, 3, 5]))
    ranks = np.arange(UNITS) % size + 1
    x = np.sort(_lives(law, rng, (UNITS, size)))[np.arange(UNITS), ranks - 1]

    def loglik(fitted: Law) -> float:
        others = (ranks - 1) * fitted.logcdf(x) + (size - ranks) * fitted.logsf(x)
        return (fitted.logpdf(x) + others).sum()

    return Data("Ranked", {"values": x, "ranks": ranks, "set_size": size}, loglik)


def records(law: Law, rng: Generator) -> Data:
    """Upper records. Few, since the n-th lies in a tail of about exp(-n)."""
    x = law.isf(np.cumprod(rng.uniform(size=6)))
    return Data(
        "Records",
        {"values": x},
        lambda fitted: fitted.logpdf(x).sum() - fitted.logsf(x[:-1]).sum(),
    )


DESIGNS = {
    design.__name__: design
    for design in (
        complete,
        type_i,
        type_ii,
        progressive,
        interval_censored,
        delayed_entry,
        ranked_sets,
        records,
    )
}

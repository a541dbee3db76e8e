"""Which method "auto" picks on each side of each of its cut-offs."""

import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._inference.intervals import AUTO, INTERVALS

pytestmark = pytest.mark.filterwarnings("ignore::jssr.ApproximationWarning")


class Instant(jssr.IntervalMethod):
    """A built-in method's name and refusals, without the cost of its bounds."""

    name = ""

    def __init__(self, name):
        self.name = name

    def check(self, estimate):
        INTERVALS[self.name].check(estimate)

    def bounds(self, estimate, p):
        return np.tile(estimate.value, (len(p), 1))


def choice(family, sample):
    auto = AUTO
    for name in ("rstar", "profile", "pivot", "calibrated"):
        auto = auto._replacing(Instant(name))
    return jssr.fit_distribution(family, sample).interval(jssr.Quantile(0.1), method=auto).method


def ideal(dist, size):
    return dist.ppf((np.arange(size) + 0.5) / size)


def stopped(failures):
    """Censored at a set time, which r* refuses."""
    counts = [failures - 200, 100, 100, 1000]
    return jssr.Censored([1.0, 2.0, 3.0, 4.0], right=[0, 0, 0, 1], counts=counts)


@pytest.mark.parametrize(("size", "method"), [(4999, "rstar"), (5000, "logit")])
def test_the_delta_method_needs_5000_values(size, method):
    assert choice(jssr.Exponential(), ideal(stats.expon, size)) == method


@pytest.mark.parametrize(
    ("family", "failures", "method"),
    [
        (jssr.Exponential(), 249, "calibrated"),
        (jssr.Exponential(), 250, "profile"),
        (jssr.Exponential(), 4999, "profile"),
        (jssr.Exponential(), 5000, "logit"),
        (jssr.Weibull(), 499, "calibrated"),
        (jssr.Weibull(), 500, "profile"),
        (jssr.Weibull(), 9999, "profile"),
        (jssr.Weibull(), 10_000, "logit"),
    ],
)
def test_under_censoring_the_failures_for_each_parameter_count(family, failures, method):
    assert choice(family, stopped(failures)) == method


@pytest.mark.parametrize(("stderr", "method"), [(0.98, "rstar"), (1.02, "pivot")])
def test_r_star_needs_standard_errors_below_one(stderr, method):
    """That of a Weibull's log scale is ``1 / (shape sqrt(n))``."""
    assert choice(jssr.Weibull(shape=1 / (stderr * np.sqrt(2))), [1.0, 3.0]) == method


@pytest.mark.parametrize(("size", "method"), [(749, "calibrated"), (750, "rstar")])
def test_with_three_parameters_r_star_needs_250_values_for_each(size, method):
    assert choice(jssr.BurrXII(), ideal(stats.burr12(3, 0.7), size)) == method


def test_no_number_of_values_makes_a_threshold_at_the_data_regular():
    x = jssr.Censored([1.0, 2.0, 3.0, 4.0], right=[0, 0, 0, 1], counts=[9000, 3000, 1000, 500])
    assert choice(jssr.Shifted(jssr.Exponential()), x) == "calibrated"

"""The estimates and the interval over all pairs of plausible families."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jssr
from tests.cases import JUTE

_DRAWS = np.random.RandomState(2)  # the rods of the manual's worked example
STRENGTH, STRESS = (560 * _DRAWS.weibull(22, 30)).round(1), (340 * _DRAWS.weibull(15, 30)).round(1)


@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_near_a_boundary_the_bound_is_the_profiles_and_the_same_both_ways():
    """The delta method gives a gamma strength under a Burr XII stress an R of at least 7e-05."""
    ranking = jssr.rank(strength=STRENGTH, stress=STRESS, families=[jssr.Gamma(), jssr.BurrXII()])
    both, lower = ranking.interval(), ranking.interval(side="lower", level=0.975)
    assert both.lower == pytest.approx(lower.lower, rel=1e-12)
    assert (lower.method, lower.upper) == ("profile", 1.0)
    assert lower.families == (("BurrXII", "BurrXII"), None)
    # By SciPy's SLSQP on the closed-form likelihoods, with R by the trapezoidal rule.
    failure = ranking.interval(side="upper", level=0.975, failure=True)
    assert failure.upper == pytest.approx(6.67287e-04, rel=1e-3)
    assert 1 - lower.lower == pytest.approx(failure.upper, rel=1e-6)


def weibull_bound(x, y, shapes, z):
    """The logit of R plus ``z`` standard errors, for Weibulls of known shapes, by quadrature."""
    a, b = shapes
    ratio = np.mean(y**b) ** (1 / b) / np.mean(x**a) ** (1 / a)

    def logit(ratio):
        holds = integrate.quad(lambda e: np.exp(-e - (ratio * e ** (1 / b)) ** a), 0, np.inf)[0]
        return special.logit(holds)

    slope = (logit(ratio * np.exp(1e-4)) - logit(ratio * np.exp(-1e-4))) / 2e-4
    return logit(ratio) + z * abs(slope) * np.sqrt(1 / (len(x) * a**2) + 1 / (len(y) * b**2))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_every_pair_of_many_counts(unit):
    x, y = np.array([0.6, 1.8, 2.8, 4.4, 8.0]), np.array([0.3, 0.9, 1.1, 2.2, 3.0])
    shapes = [1.0, 1.3, 1.6, 2.0]
    families = [jssr.Weibull(shape=shape) for shape in shapes]
    ranking = jssr.rank(strength=unit * x, stress=unit * y, families=families)
    assert ranking.table.plausible.all()
    estimates, lowers, uppers = (
        special.expit([weibull_bound(x, y, pair, z) for pair in itertools.product(shapes, shapes)])
        for z in stats.norm.ppf([0.5, 0.025, 0.975])
    )
    shown = ranking.pairs.reliability
    assert len(shown) < 16
    assert (shown.min(), shown.max()) == pytest.approx((estimates.min(), estimates.max()), rel=1e-7)
    assert ranking.interval() == pytest.approx((lowers.min(), uppers.max()), rel=1e-5)


@pytest.mark.parametrize("gap", [0.0, 6.0, 30.0])
@pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")
def test_a_pairs_failure_probability_keeps_its_digits_far_in_the_tails(gap):
    x, y = STRENGTH - STRENGTH.mean(), STRESS - STRESS.mean()
    spread = np.hypot(x.std(), y.std())
    ranking = jssr.rank(strength=x + gap * spread, stress=y, families=[jssr.Normal()])
    assert ranking.pairs.failure_probability[0] == pytest.approx(stats.norm.sf(gap), 1e-6, 0)


@pytest.mark.parametrize(
    ("target", "exact"),
    [
        (jssr.Series(3), lambda r: r / (r + 3)),
        (jssr.ColdStandby(2), lambda r: 1 - 1 / (1 + r) ** 2),
        (jssr.RepeatedLoad(count=2), lambda r: 1 - 2 / (1 + r) + 1 / (1 + 2 * r)),
    ],
)
def test_systems_and_repeated_loads(target, exact):
    """``exact`` is R as a function of the ratio of the two exponential scales."""
    ranking = jssr.rank(strength=JUTE.strength, stress=JUTE.stress, families=[jssr.Exponential()])
    ratio = JUTE.strength.mean() / JUTE.stress.mean()
    below, centre, above = special.logit(exact(ratio * np.exp([-1e-5, 0, 1e-5])))
    stderr = (above - below) / 2e-5 * np.sqrt(2 / 30)
    expected = special.expit(centre + stats.norm.ppf([0.025, 0.975]) * stderr)
    assert ranking.interval(target) == pytest.approx(expected, rel=1e-6)


def test_a_threshold_at_the_data_is_warned_of():
    x = 10 + 5 * np.random.default_rng(0).exponential(size=10)
    ranking = jssr.rank(strength=x, stress=12.0, families=[jssr.Shifted(jssr.Exponential())])
    with pytest.warns(jssr.ApproximationWarning, match="the least or the greatest value"):
        lower = ranking.interval(side="lower").lower
    # The least R where the deviance allows it, over a grid of thresholds and scales.
    threshold, scale = np.meshgrid(x.min() - np.linspace(0, 1, 1001), np.linspace(1, 15, 2001))
    fall = np.log(scale / (x.mean() - x.min())) + (x.mean() - threshold) / scale - 1
    inside = 2 * len(x) * fall <= stats.norm.ppf(0.95) ** 2
    assert lower == pytest.approx(np.exp((threshold - 12) / scale)[inside].min(), abs=1e-3)


def test_a_users_family_that_states_only_its_density():
    class Memoryless(jssr.Distribution):
        rate: jssr.Parameter = jssr.positive()

        def pdf(self, x):
            return self.rate * jnp.exp(-self.rate * x)

    ranking = jssr.rank(strength=JUTE.strength, stress=JUTE.stress, families=[Memoryless()])
    centre = np.log(JUTE.strength.mean() / JUTE.stress.mean())
    expected = special.expit(centre + stats.norm.ppf([0.025, 0.975]) * np.sqrt(2 / 30))
    assert ranking.interval() == pytest.approx(expected, rel=1e-6)

import itertools

import numpy as np
import pytest
from scipy import special, stats

import jssr
from tests.cases import reference


@pytest.mark.parametrize("case", reference("inference")[:3], ids=lambda case: case["case"])
def test_reference_estimate_and_the_variance_of_brunner_and_munzel(case):
    data = jssr.datasets.load(case["case"].partition(":")[0])
    found, r = jssr.mann_whitney(strength=data.strength, stress=data.stress), case["mann_whitney"]
    assert found.reliability() == pytest.approx(r, rel=1e-12)
    stderr = (r - 0.5) / stats.brunnermunzel(data.stress, data.strength).statistic
    margin = (
        stats.t.ppf(0.975, 2 * min(len(data.strength), len(data.stress)) - 2)
        * stderr
        / (r * (1 - r))
    )
    assert found.interval() == pytest.approx(
        special.expit(special.logit(r) + np.array([-margin, margin])), rel=1e-9
    )


def test_a_system_is_the_share_of_all_choices_that_hold_with_the_jackknife_variance():
    def share(x, y):
        return np.mean(
            [
                np.sum(np.array(units) > load) >= 2
                for units in itertools.combinations(x, 3)
                for load in y
            ]
        )

    x, y = np.array([1.0, 4, 2, 7, 5, 9, 3.3]), np.array([0.5, 3, 6, 4.5, 2.2])
    left_out = (
        [share(np.delete(x, n), y) for n in range(7)],
        [share(x, np.delete(y, n)) for n in range(5)],
    )
    r, stderr = share(x, y), np.sqrt(sum((len(side) - 1) * np.var(side) for side in left_out))
    found = jssr.mann_whitney(strength=x, stress=y)
    assert found.reliability(jssr.SOutOfK(2, 3)) == pytest.approx(r)
    lower = special.expit(special.logit(r) - stats.t.ppf(0.95, 2) * stderr / (r * (1 - r)))
    assert found.interval(jssr.SOutOfK(2, 3), side="lower") == pytest.approx((lower, 1))


def test_samples_that_do_not_overlap_get_wilsons_bound():
    found = jssr.mann_whitney(strength=np.arange(10, 20), stress=np.arange(8))
    assert found.interval() == pytest.approx(stats.binomtest(8, 8).proportion_ci(method="wilson"))


def test_ranked_batches_cover_at_the_nominal_rate():
    x, y = (
        jssr.RSS(4, 10).sample(seed, jssr.Exponential(scale), replicates=4000)
        for seed, scale in ((0, 2.0), (1, 1.0))
    )
    lower, upper = jssr.mann_whitney(strength=x, stress=y).interval()
    assert np.mean((lower < 2 / 3) & (upper > 2 / 3)) == pytest.approx(0.95, abs=0.015)


def test_censored_data_are_refused():
    with pytest.raises(jssr.InputError, match='stress: .*biased.*"mle"'):
        jssr.mann_whitney(strength=[1, 2], stress=jssr.Censored([1, 2], right=[0, 1]))

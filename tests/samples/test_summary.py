"""A normal sample by its mean, standard deviation and size."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._cli.main import main

X = np.array([612.0, 575, 633, 598, 561, 620, 589, 604, 647, 581])
SUMMARY = jssr.NormalSummary(X.mean(), X.std(ddof=1), n=len(X))
LOADED = jssr.Model(jssr.Normal(), 560.0)


def test_it_has_the_likelihood_of_the_values():
    expected = stats.norm(590, 20).logpdf(X).sum()
    assert jssr.log_likelihood(jssr.Normal(590.0, 20.0), SUMMARY) == pytest.approx(expected)
    pooled = jssr.fit_distribution(jssr.Normal(), jssr.Pooled([SUMMARY, X[:3]]))
    both = np.append(X, X[:3])
    assert pooled.params == pytest.approx({"loc": both.mean(), "scale": both.std()})


def test_the_test_of_a_requirement_is_the_noncentral_t_one():
    summaries = [SUMMARY, jssr.NormalSummary(640, 25, n=3)]
    result = jssr.fit_many(LOADED, strength=summaries).test(0.8, method="pivot").p_value
    expected = [
        stats.nct.sf((s.mean - 560) / s.sd * s.n**0.5, s.n - 1, stats.norm.ppf(0.8) * s.n**0.5)
        for s in summaries
    ]
    np.testing.assert_allclose(result, expected, rtol=2e-3)


@pytest.mark.filterwarnings("ignore:R rests on tails")
def test_the_command_line_gives_the_noncentral_t_bound(capsys):
    words = "reliability", "Normal(mean=600, sd=30, n=10)", "480"
    assert main([*words, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    index = result["reliability_index"]["lower"]
    assert stats.nct.sf(4 * 10**0.5, 9, index * 10**0.5) == pytest.approx(0.05, rel=1e-3)
    assert result["failure_probability"]["upper"] == pytest.approx(stats.norm.sf(index))
    assert result["reliability"]["lower"] == pytest.approx(stats.norm.cdf(index))
    assert main(words) == 0
    assert f"{index:.6g}" in capsys.readouterr().out


def fitted():
    return jssr.fit(LOADED, strength=SUMMARY)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jssr.fit_distribution(jssr.Weibull(), SUMMARY), r"of Normal\(\) alone"),
        (lambda: jssr.fit_distribution(jssr.LogNormal(), jssr.Pooled([SUMMARY, X])), "alone"),
        (lambda: jssr.log_likelihood(jssr.Weibull(2, 600), SUMMARY), "alone"),
        (lambda: jssr.fit(LOADED, strength=SUMMARY, method="mps"), "NormalSummary"),
        (lambda: jssr.mann_whitney(strength=SUMMARY, stress=X), "NormalSummary"),
        (lambda: jssr.goodness_of_fit(fitted()), "NormalSummary"),
        (lambda: jssr.plot.probability(fitted()), "NormalSummary"),
        (lambda: fitted().interval(method="bca", bootstrap="nonparametric"), "NormalSummary"),
        (lambda: jssr.NormalSummary(600, 0, 10), "must be positive"),
        (lambda: jssr.NormalSummary(math.nan, 1, 10), "finite number"),
        (lambda: jssr.NormalSummary(600, 30, 1), "at least 2"),
        (lambda: jssr.NormalSummary(600, 30, 10**9), "past the limit"),
    ],
)
def test_whatever_needs_the_values_is_refused(call, words):
    with pytest.raises(jssr.InputError, match=words):
        call()

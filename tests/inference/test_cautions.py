"""Warnings of extrapolation for every kind of probability, and of paired samples."""

import json

import numpy as np
import pytest

import jssr
from jssr._cli.main import main
from tests.cases import EXPONENTIALS, JUTE

X, Y = JUTE.strength, JUTE.stress


@pytest.mark.parametrize(
    ("factor", "target", "words"),
    [
        (3e3, jssr.RepeatedLoad(count=15), "the chance of failure, .* below the 1.7e-02"),
        (7, jssr.RepeatedLoad(count=1000), "greatest of 1000 loads, and only 30"),
        (1e5, jssr.ConditionalReliability(10.0), "the chance of failure"),
        (1, jssr.ConditionalReliability(1000.0), "strengths above 1000"),
        (1, jssr.Estimand(lambda x, y: x.sf(5000.0), link="logit", name="Far"), "Far rests on"),
    ],
)
def test_any_probability_warns_of_extrapolation(factor, target, words):
    fit = jssr.fit(EXPONENTIALS, strength=factor * X, stress=Y)
    with pytest.warns(jssr.ExtrapolationWarning, match=words):
        fit.estimate(target)


def test_between_warns_only_if_its_limits_are_beyond_the_data():
    def failure(limits):
        fit = jssr.fit(jssr.Model(jssr.Exponential(), limits), strength=X)
        return fit.failure_probability(jssr.Between())

    assert failure([100.0, 700.0]) == pytest.approx(
        1 - np.exp(-100 / X.mean()) + np.exp(-700 / X.mean())
    )
    with pytest.warns(jssr.ExtrapolationWarning, match="far beyond the data"):
        failure([0.01, 5000.0])


@pytest.mark.parametrize("method", ["quadrature", "lindley", "tierney-kadane"])
def test_a_posterior_warns_of_extrapolation(method):
    posterior = jssr.posterior(EXPONENTIALS, strength=1e5 * X, stress=Y, method=method)
    with pytest.warns(jssr.ExtrapolationWarning, match="failure for one component, 9..e-06"):
        posterior.failure_probability()


@pytest.mark.parametrize(
    ("stress", "system", "chance"),
    [
        (Y, None, Y.mean() / (Y.mean() + 1e5 * X.mean())),
        (Y, jssr.Series(2), Y.mean() / (Y.mean() + 1e5 * X.mean())),
        (100.0, None, -np.expm1(-100 / (1e5 * X.mean()))),
    ],
)
def test_a_ranking_warns_of_extrapolation(stress, system, chance):
    words = f"failure for one component, {chance:.1e}"
    with pytest.warns(jssr.ExtrapolationWarning, match=words) as caught:
        ranking = jssr.rank(
            strength=1e5 * X, stress=stress, families=[jssr.Exponential()], system=system
        )
    assert caught[0].filename == __file__
    with pytest.warns(jssr.ExtrapolationWarning, match=words):
        ranking.interval(failure=True)


def test_a_ranking_warns_of_what_censoring_hides():
    x, y = (jssr.Censored(np.minimum(v, 150), right=v > 150) for v in (X, Y))
    # The scale's estimate is the total time on test over the number of failures.
    unseen = np.exp(-sum(150 * np.sum(v <= 150) / np.minimum(v, 150).sum() for v in (X, Y)))
    with pytest.warns(jssr.ExtrapolationWarning, match=f"probability {unseen:.2g} both"):
        jssr.rank(strength=x, stress=y, families=[jssr.Exponential()])


def pairs():
    rng = np.random.default_rng(1)
    common = rng.exponential(size=30)
    return common + 0.3 * rng.exponential(size=30), common


def test_samples_that_are_evidently_pairs_are_warned_of():
    x, y = pairs()
    with pytest.warns(jssr.JssrWarning, match="Mann-Whitney .* as independent.* 0.9"):
        jssr.mann_whitney(strength=x, stress=y)
    with pytest.warns(jssr.JssrWarning, match="ranking takes .* as independent"):
        jssr.rank(strength=x, stress=y, families=[jssr.Exponential()])
    in_order = jssr.mann_whitney(strength=np.sort(x), stress=np.sort(y))  # as papers list them
    assert in_order.reliability() == pytest.approx(np.mean(x[:, None] > y))


@pytest.mark.filterwarnings("always::jssr.JssrWarning")
@pytest.mark.parametrize(
    ("factor", "command", "words"),
    [
        (1, "rank", "as independent"),
        (1, "fit --method mann-whitney", "as independent"),
        (1e5, "rank", "far beyond the data"),
        (1e5, "fit --method quadrature", "far beyond the data"),
    ],
)
def test_the_command_line_gives_the_warnings(tmp_path, capsys, factor, command, words):
    (x, y), path = pairs(), tmp_path / "pairs.csv"
    np.savetxt(path, np.c_[factor * x, y], delimiter=",", header="strength,stress", comments="")
    assert main([*command.split(), str(path), "--family", "Exponential", "--json"]) == 0
    assert words in " ".join(json.loads(capsys.readouterr().out)["warnings"])

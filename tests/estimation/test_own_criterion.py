import json
import pickle
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._cli.main import main
from tests.cases import JUTE, WEIBULLS, fit_jute
from tests.estimation.test_criteria import X, minimum

HERE = "tests.estimation.test_own_criterion"
OFFSET = [0.5]
ONE_SIDE = jssr.Model(jssr.Weibull(), jssr.Exponential(1.0))


@dataclass
class CramerVonMises(jssr.Criterion):
    factor: float = 1.0

    def misfit(self, dist, sample):
        return self.factor * (dist.cdf(sample.x) - (sample.rank - OFFSET[0]) / sample.n) ** 2


class AndersonDarling(jssr.Criterion):
    """As printed, for a sample without padding."""

    def misfit(self, dist, sample):
        x, n = sample.x, len(sample.x)
        i = jnp.arange(1, n + 1)
        return -n - jnp.mean((2 * i - 1) * (dist.logcdf(x) + dist.logsf(x[::-1])))


class OwnLeastSquares(jssr.Criterion):
    handles_censoring = True

    def misfit(self, dist, sample):
        return 1e7 * (dist.cdf(sample.x) - sample.position) ** 2


def weibull_minimising(statistic, x):
    return minimum(lambda p: statistic(x, stats.weibull_min(p[0], scale=p[1])), [1.5, 400])


def cramer_von_mises(x, dist):
    return stats.cramervonmises(x, dist.cdf).statistic


def test_a_criterion_gives_scipys_minimum_at_any_scale():
    expected = [weibull_minimising(cramer_von_mises, x) for x in (JUTE.strength, JUTE.stress)]
    fits = [fit_jute(method=CramerVonMises(factor)) for factor in (1e-14, 1.0, 1e14)]
    for fit in fits:
        assert (fit.method, fit.status) == ("CramerVonMises", "converged")
        assert list(fit.params.values()) == pytest.approx(np.ravel(expected), rel=1e-6)
    assert tuple(fits[0].interval()) == pytest.approx(tuple(fits[1].interval()), rel=1e-8)
    assert pickle.loads(pickle.dumps(fits[1])).stderr == pytest.approx(fits[1].stderr)


def test_standard_errors_match_the_spread_of_the_estimates():
    x = 2 * np.random.default_rng(0).weibull(3, (2000, 128))
    fits = jssr.fit_many(ONE_SIDE, strength=x, method=CramerVonMises())
    for name, estimates in fits.params.items():
        assert fits.stderr[name].mean() == pytest.approx(estimates.std(), rel=0.06)


def test_a_printed_sum_works_on_whole_samples_and_is_refused_on_padded_ones():
    def statistic(x, dist):
        weights = 2 * np.arange(1, 31) - 1
        return -np.mean(weights * (dist.logcdf(x) + dist.logsf(x[::-1])))

    fit = jssr.fit_distribution(jssr.Weibull(), X, method=AndersonDarling())
    assert list(fit.params.values()) == pytest.approx(weibull_minimising(statistic, X), rel=1e-6)
    with pytest.raises(jssr.InputError, match="AndersonDarling.misfit depends on.*padding"):
        jssr.fit_many(ONE_SIDE, strength=[X, X[:20]], method=AndersonDarling())


def test_censored_samples_of_different_sizes_give_the_built_ins_estimates_and_errors():
    sample = jssr.TypeI(30, 2.0).sample(0, jssr.Weibull(3.0, 2.0), replicates=20)
    ours, theirs = (
        jssr.fit_many(ONE_SIDE, strength=sample, method=method)
        for method in (OwnLeastSquares(), "lse")
    )
    for name in ours.params:
        assert ours.params[name] == pytest.approx(theirs.params[name], rel=1e-7)
        assert ours.stderr[name] == pytest.approx(theirs.stderr[name], rel=1e-5)
    with pytest.raises(jssr.InputError, match="censored data.*handles_censoring"):
        jssr.fit_many(ONE_SIDE, strength=sample, method=CramerVonMises())


def test_an_edit_reaches_new_fits_and_not_old_ones(monkeypatch):
    old = fit_jute(method=CramerVonMises())
    before = fit_jute(method=CramerVonMises()).interval(method="bca", resamples=199)
    monkeypatch.setitem(globals(), "OFFSET", [0.0])
    new = jssr.fit_distribution(jssr.Weibull(), X, method=CramerVonMises())
    expected = weibull_minimising(lambda x, d: np.sum((d.cdf(x) - np.arange(1, 31) / 30) ** 2), X)
    assert list(new.params.values()) == pytest.approx(expected, rel=1e-6)
    assert old.interval(method="bca", resamples=199) == before


def test_a_study_from_a_file_resumes_only_with_the_same_criterion(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(
        f"""
        estimators = ["{HERE}.CramerVonMises(factor=1.0)"]
        intervals = ["logit"]
        replicates = 4
        parameters = true
        truths = [{{strength = "Weibull(3, 10)", stress = "Weibull(2, 6)"}}]
        designs = [{{strength = "SRS(30)", stress = "SRS(30)"}}]
        model = {{strength = "Weibull", stress = "Weibull"}}
        """
    )
    study = jssr.read_study(tmp_path / "study.toml")
    row = study.run(tmp_path / "out").table.iloc[0]
    samples = [study.replay(n) for n in range(4)]
    estimates = [
        jssr.fit(WEIBULLS, strength=s.strength, stress=s.stress, method=CramerVonMises())
        for s in samples
    ]
    assert row.estimator == "CramerVonMises"
    assert row["mean"] == pytest.approx(np.mean([fit.reliability() for fit in estimates]))
    assert study.run(tmp_path / "out").table.iloc[0]["mean"] == row["mean"]
    monkeypatch.setitem(globals(), "OFFSET", [0.499999])
    with pytest.raises(jssr.InputError, match="the code of CramerVonMises"):
        study.run(tmp_path / "out")


def test_the_command_line_imports_a_criterion(capsys):
    arguments = ["--family", "weibull", "--method", f"{HERE}.CramerVonMises", "--json"]
    assert main(["fit", jssr.datasets.path("jute"), *arguments]) == 0
    params = list(json.loads(capsys.readouterr().out)["params"].values())
    assert params[:2] == pytest.approx(weibull_minimising(cramer_von_mises, X), rel=1e-6)


def criterion(function, **attributes):
    hook = {"misfit": lambda self, dist, sample: function(dist, sample)}
    return type("Mine", (jssr.Criterion,), hook | attributes)()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (CramerVonMises, r"an instance.*CramerVonMises\(\)"),
        (criterion(lambda d, s: d.cdf(s.x), name="mle"), "no built-in method has"),
        (criterion(lambda d, s: None), "a term for each value.*not None"),
        (criterion(lambda d, s: np.square(d.cdf(s.x))), "Use jax.numpy"),
        (criterion(lambda d, s: jnp.abs(d.cdf(s.x) - s.position)), "has kinks"),
        (criterion(lambda d, s: jnp.max((d.cdf(s.x) - s.position) ** 2)), "has kinks"),
    ],
)
def test_a_criterion_that_cannot_be_used_is_told_why(method, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.fit_distribution(jssr.Weibull(), X, method=method)


def test_a_missing_hook_is_named():
    with pytest.raises(TypeError, match="misfit"):
        type("Empty", (jssr.Criterion,), {})()

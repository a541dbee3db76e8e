"""Any target, loss and Bayes method, on a model whose posterior is known.

With ``Reciprocal`` priors on two exponential scales, their ratio is that of the means times an F.
"""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jssr
from tests.cases import EXPONENTIALS

RNG = np.random.default_rng(1)
X, Y = 3 * RNG.exponential(size=(2, 30)), RNG.exponential(size=(2, 30))
PRIORS = {"scale": jssr.Reciprocal()}
EXACT = stats.f(60, 60, scale=X[0].mean() / Y[0].mean())
RATIO = jssr.Estimand(lambda strength, stress: strength.scale / stress.scale, link="log")
GAP = jssr.Estimand(lambda strength, stress: stress.scale - strength.scale)


class Precautionary(jssr.Loss):
    def estimate(self, posterior):
        return np.sqrt(posterior.mean(lambda value: value**2))


class SquaredLog(jssr.Loss):
    def estimate(self, posterior):
        return np.exp(posterior.mean(lambda value: jnp.log(value)))


class Absolute(jssr.Loss):
    def estimate(self, posterior):
        return posterior.quantile(0.5)


@dataclasses.dataclass
class Importance(jssr.BayesMethod):
    draws: int = 40_000

    def approximate(self, density):
        z = np.array([rng.standard_t(8, (self.draws, 2)) for rng in density.generators()])
        points = density.mode[:, None] + z @ density.scale.mT
        return density.from_draws(points, density.log_density(points) - stats.t.logpdf(z, 8).sum(2))


def posterior(method):
    return jssr.posterior(EXPONENTIALS, strength=X[0], stress=Y[0], method=method, priors=PRIORS)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("quadrature", 1e-6), ("tierney-kadane", 2e-3), (Importance(), 4e-3)],
)
def test_any_target_under_any_loss(method, tolerance):
    post = posterior(method)
    estimates = [post.estimate(RATIO, loss=loss) for loss in (None, Precautionary(), SquaredLog())]
    expected = [EXACT.mean(), math.sqrt(EXACT.moment(2)), math.exp(EXACT.expect(math.log))]
    assert estimates == pytest.approx(expected, rel=tolerance)
    gap = (Y[0].sum() - X[0].sum()) / 29
    assert post.estimate(GAP) == pytest.approx(gap, rel=2 * tolerance)


def test_lindley_gives_the_terms_in_one_over_n():
    post, ratio = posterior("lindley"), X[0].mean() / Y[0].mean()
    estimates = [post.estimate(RATIO, loss=loss) for loss in (None, Precautionary(), SquaredLog())]
    assert estimates == pytest.approx(ratio * np.array([1 + 1 / 30, math.sqrt(1 + 4 / 30), 1]))
    assert post.estimate(GAP) == pytest.approx((Y[0].mean() - X[0].mean()) * (1 + 1 / 30))


@pytest.mark.parametrize(("method", "tolerance"), [("quadrature", 1e-4), (Importance(), 0.01)])
def test_quantiles_and_intervals_of_any_target(method, tolerance):
    post = posterior(method)
    assert post.interval(RATIO) == pytest.approx(EXACT.interval(0.95), rel=tolerance)
    assert post.variance(RATIO) == pytest.approx(EXACT.var(), rel=3 * tolerance)
    error = abs(post.estimate(RATIO, loss=Absolute()) - EXACT.median())
    assert error < max(4 * post.numerical_error(RATIO, loss=Absolute()), 1e-5) < 0.1
    lower, upper = post.interval(RATIO, method="hdi")
    assert EXACT.pdf(lower) == pytest.approx(EXACT.pdf(upper), rel=0.15)


def test_what_cannot_apply_is_refused_by_name():
    with pytest.raises(jssr.InputError, match="no interval or quantile"):
        posterior("lindley").reliability(loss=Absolute())
    with pytest.raises(jssr.FitError, match="loss is not defined"):
        posterior("quadrature").estimate(GAP, loss=jssr.GeneralEntropy(1))
    with pytest.warns(jssr.ConvergenceWarning, match="worth only"):
        assert posterior(Importance(20)).status == "suspect"
    for base, hook in ((jssr.Loss, "estimate"), (jssr.BayesMethod, "approximate")):
        with pytest.raises(TypeError, match=hook):
            type("Mine", (base,), {})()


def test_a_users_loss_and_method_in_a_study_by_import_path(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(
        f"""
        replicates = 3
        systems = ["{__name__}.RATIO"]
        intervals = ["equal-tailed"]
        model = {{strength = "Exponential", stress = "Exponential"}}
        truths = [{{strength = "Exponential(3)", stress = "Exponential(1)"}}]
        designs = [{{strength = "SRS(30)", stress = "SRS(30)"}}]
        [[estimators]]
        method = "{__name__}.Importance(20000)"
        loss = "{__name__}.Precautionary"
        priors = {{scale = "Reciprocal"}}
        """
    )
    study = jssr.read_study(tmp_path / "study.toml")
    table = study.run(tmp_path / "results").table
    means = [(one.strength.mean() / one.stress.mean()) for one in map(study.replay, range(3))]
    expected = np.mean(means) * math.sqrt(stats.f.moment(2, 60, 60))
    assert table["mean"][0] == pytest.approx(expected, rel=5e-3)
    assert study.run(tmp_path / "results").table.equals(table)
    monkeypatch.setattr(Precautionary, "estimate", lambda _, posterior: posterior.mean())
    with pytest.raises(jssr.InputError, match="different study"):
        study.run(tmp_path / "results")

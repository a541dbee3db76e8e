import warnings

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from numpyro.infer.util import log_density
from scipy import stats

import jssr
from jssr._inference.bayes.diagnostics import diagnose
from tests.cases import truncated_case

PRIORS = {"strength.theta": dist.InverseGamma(3, 9), "stress.theta": dist.InverseGamma(3, 4)}


def sampled(index, **options):
    _, model, data = truncated_case(index)
    return jssr.posterior(model, **data, priors=PRIORS, **options)


@pytest.mark.parametrize("index", [0, 1])
def test_reference_within_monte_carlo_error(index):
    case, post, loss = truncated_case(index)[0], sampled(index, draws=5000), jssr.Linex(1.0)
    assert post.status == "converged"
    assert abs(post.reliability() - case["posterior_mean"]) < 3.5 * post.numerical_error() < 0.004
    assert abs(post.reliability(loss=loss) - case["linex_a1"]) < 3.5 * post.numerical_error(
        loss=loss
    )
    assert post.variance() == pytest.approx(case["posterior_variance"], rel=0.05)
    draws = post.reliability_draws()
    assert draws.shape == post.draws["stress.theta"].shape == (4, 5000)
    assert post.interval() == pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=1e-3)


def test_a_seed_fixes_the_draws_and_a_bar_shows_progress(capsys):
    first, again, other = (
        sampled(0, seed=seed, progress=True).draws["stress.theta"] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert "2000/2000" in capsys.readouterr().err


def test_bad_diagnostics_give_a_warning():
    with pytest.warns(jssr.ConvergenceWarning, match="R-hat.*effective sample size.*divergences"):
        assert sampled(0, draws=20).status == "suspect"


def test_a_chain_that_never_moves_is_not_healthy():
    assert not diagnose(np.ones((1, 4, 1000, 1)), np.zeros((1, 4, 1000), bool)).healthy(4)[0]


def test_export_and_diagnostics_agree_with_arviz():
    post = sampled(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its new interface on import
        import arviz

        data = post.to_arviz()
        logs = np.log(post.draws["stress.theta"])  # the scale that is sampled
        r_hat, ess = arviz.rhat(logs), arviz.ess(logs)
    assert float(data.posterior["reliability"].mean()) == pytest.approx(post.reliability())
    assert post.r_hat["stress.theta"] == pytest.approx(float(r_hat), abs=1e-8)
    assert post.ess["stress.theta"] == pytest.approx(float(ess), rel=0.05)


def test_a_batch_has_each_rows_posterior_and_diagnostics():
    model, rows = (
        jssr.Model(jssr.Exponential(), jssr.Exponential(1.0)),
        np.outer([1, np.nan, 1e6], np.arange(1, 11)),
    )
    with pytest.warns(jssr.ConvergenceWarning, match="1 invalid"):
        posts = jssr.posterior_many(model, strength=rows, priors={"scale": jssr.Reciprocal()})
    assert list(posts.to_frame().status) == ["converged", "invalid", "converged"]
    for row in (0, 2):
        thinned = posts.draws["strength.scale"][row, :, ::5].ravel()
        assert stats.kstest(thinned, stats.invgamma(10, scale=rows[row].sum()).cdf).pvalue > 0.001
        assert posts.r_hat["strength.scale"][row] < 1.01


def test_families_and_samples_work_in_a_numpyro_model():
    def model():
        scale = numpyro.sample("scale", jssr.as_numpyro(jssr.LogNormal(1.0, 0.5)))
        numpyro.sample("plain", jssr.as_numpyro(jssr.Weibull(2.0, scale)), obs=np.array([1.0, 4.0]))
        jssr.observe("ranked", jssr.Weibull(2.0, scale), jssr.Ranked([2.0], [2], 3))
        jssr.observe(
            "inspected", jssr.Weibull(2.0, scale), jssr.IntervalCensored([0, 1, 5], [1, 2, np.inf])
        )

    def expected(scale):
        peer = stats.weibull_min(2.0, scale=scale)
        masses = np.diff(peer.cdf([[0, 1], [1, 2], [5, np.inf]]))
        prior = stats.lognorm.logpdf(scale, 0.5, scale=np.e)
        return (
            prior
            + peer.logpdf([1, 4, 2]).sum()
            + peer.logcdf(2)
            + peer.logsf(2)
            + np.log(masses).sum()
        )

    value, derivative = jax.jit(
        jax.value_and_grad(lambda scale: log_density(model, (), {}, {"scale": scale})[0])
    )(3.0)
    assert (value, derivative) == pytest.approx(
        (expected(3.0), (expected(3.00001) - expected(2.99999)) / 2e-5)
    )
    with pytest.raises(jssr.InputError, match="x: the value nan at index 1"):
        jssr.observe("x", jssr.Exponential(1.0), [1, np.nan])

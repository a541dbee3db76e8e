import jax
import numpy as np
import pytest
from scipy import stats

import jssr

X = np.array([1.0, 2.5, 4.0])
MODEL = jssr.Model(jssr.Weibull(), jssr.Weibull(scale=2.0), shared=["shape"])


def test_each_kind_of_sample():
    ours, theirs = jssr.Weibull(2.0, 3.0), stats.weibull_min(2.0, scale=3.0)
    density, above = theirs.logpdf(X), theirs.logsf(X)
    for sample, expected in (
        (X, density.sum()),
        (jssr.Censored(X, right=X > 3), density[:2].sum() + above[2]),
        (jssr.Progressive(X, removed=[2, 0, 1]), density.sum() + above @ [2, 0, 1]),
        (jssr.IntervalCensored(X - 1, X), np.log(theirs.cdf(X) - theirs.cdf(X - 1)).sum()),
        (X - 2, -np.inf),
    ):
        np.testing.assert_allclose(jssr.log_likelihood(ours, sample), expected, rtol=1e-12)


def test_a_models_score():
    params = {"shape": 2.0, "strength.scale": 3.0}
    value, score = jax.value_and_grad(MODEL.log_likelihood)(params, strength=X, stress=X[:2])
    z = np.concatenate([X / 3, X[:2] / 2])
    expected = stats.weibull_min.logpdf(z, 2).sum() - 3 * np.log(3) - 2 * np.log(2)
    np.testing.assert_allclose(value, expected)
    np.testing.assert_allclose(score["shape"], np.sum(0.5 + np.log(z) * (1 - z**2)))
    np.testing.assert_allclose(score["strength.scale"], np.sum(2 / 3 * (z[:3] ** 2 - 1)))


def test_what_is_refused_gives_nan_under_a_trace():
    def loglik(shape, x):
        return jssr.log_likelihood(jssr.Weibull(shape, 3.0), jssr.Progressive(x, [0, 0, 1]))

    for shape, x, cause in ((-1.0, X, "shape = -1"), (2.0, X[::-1], "out of order")):
        with pytest.raises(jssr.InputError, match=cause):
            loglik(shape, x)
        assert np.isnan(jax.jit(loglik)(shape, x))


def test_bind():
    assert MODEL.bind({"shape": 2.0}).free == ("strength.scale",)
    strength, stress = MODEL.bind({"shape": 2.0, "strength.scale": 3.0})
    assert (strength, stress) == (jssr.Weibull(2, 3), jssr.Weibull(2, 2))
    with pytest.raises(jssr.InputError, match="'shap' is not a free parameter"):
        MODEL.bind({"shap": 2.0})
    with pytest.raises(jssr.InputError, match="no value for scale"):
        MODEL.log_likelihood({"shape": 2.0}, strength=X, stress=X)


def test_a_model_is_a_pytree_of_its_known_parameters():
    model = jssr.Model(jssr.Exponential(3.0), jssr.Exponential(1.0))
    slopes = jax.grad(lambda model: jssr.reliability(*model))(model)
    np.testing.assert_allclose(jax.tree.leaves(slopes), [1 / 16, -3 / 16], rtol=1e-7)

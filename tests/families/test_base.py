import math
import pickle

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jssr
from tests import oracle
from tests.cases import JUTE


class Frechet(jssr.Distribution):
    shape: jssr.Parameter = jssr.positive()
    scale: jssr.Parameter = jssr.positive()

    def logcdf(self, x):
        return -((self.scale / x) ** self.shape)


class Logistic(jssr.Distribution):
    loc: jssr.Parameter = jssr.real()
    scale: jssr.Parameter = jssr.positive()
    support = (-math.inf, math.inf)

    def logsf(self, x):
        return jax.nn.log_sigmoid((self.loc - x) / self.scale)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_family_given_by_its_log_cdf_fits_in_any_unit(unit):
    shape, _, scale = stats.invweibull.fit(JUTE.strength, floc=0)
    found = jssr.fit_distribution(Frechet(), JUTE.strength * unit).params
    assert found == pytest.approx({"shape": shape, "scale": scale * unit}, rel=1e-5, abs=0)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_family_given_by_its_log_survival_on_the_whole_line(unit):
    loc, scale = stats.logistic.fit(JUTE.strength - 500)
    found = jssr.fit_distribution(Logistic(), (JUTE.strength - 500) * unit).distribution
    assert found.params == pytest.approx(
        {"loc": loc * unit, "scale": scale * unit}, rel=1e-6, abs=0
    )
    assert found.isf(1e-30) == pytest.approx(
        stats.logistic.isf(1e-30, loc, scale) * unit, rel=1e-6, abs=0
    )


def test_a_numerical_quantile_has_the_derivatives_of_the_closed_form():
    found = jax.jit(jax.hessian(lambda shape: Frechet(shape, 2.0).ppf(0.9)))(1.5)
    assert found == pytest.approx(
        float(mp.diff(lambda a: 2 * (-mp.log(0.9)) ** (-1 / a), 1.5, 2)), rel=1e-9
    )


def test_ngp_has_three_derivatives_through_gamma_one():
    dist = jssr.NewGeneralizedPareto(2.0, 1.0, 1.0, 3.0)
    third = jax.jacfwd(jax.jacfwd(jax.grad(lambda gamma: dist.replace(gamma=gamma).cdf(1.7))))
    with mp.workdps(80):
        expected = mp.diff(lambda gamma: oracle.cdf(dist, 1.7, gamma=gamma), 1, 3, h=1e-12)
    assert jax.jit(third)(1.0) == pytest.approx(float(expected), rel=1e-9)


def test_a_value_outside_the_support_does_not_spoil_a_gradient():
    def total(scale):
        return jssr.Weibull(2.0, scale).sf(jnp.array([-1.0, 0.0, 1.0, jnp.inf])).sum()

    assert jax.grad(total)(2.0) == pytest.approx(0.25 * math.exp(-0.25))


def test_the_contract_names_each_fault_of_a_careless_family():
    class Careless(jssr.Distribution):
        loc: jssr.Parameter = jssr.real()

        def logsf(self, x):
            return jax.nn.log_sigmoid(self.loc - x)

        def logpdf(self, x):
            return -((x - self.loc) ** 2)

    with pytest.raises(
        AssertionError, match=r"(?s)set `support`.*logpdf is not the log of the slope"
    ):
        jssr.testing.check_distribution(Careless(1.0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jssr.Weibull(shape=-1), "Weibull: shape = -1 is not allowed.*greater than 0"),
        (lambda: jssr.Normal(loc=np.nan), "loc = nan is not allowed"),
        (lambda: jssr.Weibull(scale=[1, np.inf]), "scale = inf"),
        (lambda: jssr.Weibull(shape="2"), "shape = '2' is not a number"),
        (lambda: jssr.Weibull(shap=2), "no parameter 'shap'. Did you mean 'shape'"),
        (lambda: jssr.Weibull(1, 2, 3), r"takes \(shape, scale\)"),
        (lambda: jssr.Weibull(1).replace(scale=0), "scale = 0 is not allowed"),
        (lambda: jssr.Weibull(1).cdf(1.0), "no value for scale"),
        (lambda: jssr.GLFR(0, 0), "One of them must be positive"),
        (lambda: jssr.Truncated(jssr.Weibull(), 3, 2), "leaves no values"),
        (lambda: jssr.Truncated(jssr.Weibull(), upper=-2), "leaves no values"),
        (lambda: jssr.Truncated(jssr.Weibull()), "needs a finite limit"),
        (lambda: jssr.Shifted(jssr.Weibull, 1), r"Call it: Weibull\(\)"),
        (lambda: jssr.Shifted(jssr.Shifted(jssr.Weibull())), "already has"),
    ],
)
def test_illegal_parameters_are_named(make, message):
    with pytest.raises(jssr.InputError, match=message):
        make()


def test_an_illegal_traced_parameter_gives_nan():
    assert np.isnan(jax.jit(lambda scale: jssr.Exponential(scale).pdf(1.0))(-1.0))


def test_a_family_without_a_formula_says_which_it_needs():
    class Misspelt(jssr.Distribution):
        def density(self, x):
            return -x

    with pytest.raises(TypeError, match="cumulative_hazard, logsf, logcdf, logpdf, cdf"):
        Misspelt()


def test_formulas_of_two_families_cannot_be_mixed():
    with pytest.raises(TypeError, match="would mix"):
        type("Mixed", (jssr.Weibull,), {"logsf": lambda self, x: -x})


def test_a_distribution_is_an_immutable_value():
    dist = jssr.Truncated(jssr.Weibull(shape=2), lower=1)
    assert repr(dist) == "Truncated(Weibull(shape=2), lower=1)"
    assert dist.params == {"shape": 2.0, "scale": None}
    assert pickle.loads(pickle.dumps(dist)) == dist != dist.replace(scale=3)
    with pytest.raises(AttributeError, match="immutable"):
        dist.lower = 3


class ForNumPy(jssr.Distribution):
    scale: jssr.Parameter = jssr.positive()

    def cumulative_hazard(self, x):
        return np.log1p(x / self.scale)


@pytest.mark.parametrize(
    "use",
    [
        lambda: jssr.fit_distribution(ForNumPy(), [1, 2]),
        lambda: ForNumPy(1).cdf(1),
        lambda: jssr.SRS(3).sample(0, ForNumPy(1)),
        lambda: jssr.reliability(ForNumPy(1), ForNumPy(2)),
    ],
)
def test_a_formula_written_with_numpy_gets_its_line_and_the_remedy(use):
    with pytest.raises(jssr.InputError, match=r"cumulative_hazard, at line \d+.*jax.numpy"):
        use()

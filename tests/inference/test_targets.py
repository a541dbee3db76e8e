"""Any target, system and interval method. The references are closed forms and SciPy."""

import dataclasses
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jssr
from jssr._cli.main import main
from tests.cases import EXPONENTIALS

RNG = np.random.default_rng(3)
X, Y = 3 * RNG.exponential(size=(4, 8)), RNG.exponential(size=(4, 6))
RATIO = jssr.Estimand(lambda strength, stress: strength.scale / stress.scale, link="log")
TRUTHS, DESIGNS = [(jssr.Exponential(3.0), jssr.Exponential(1.0))], [(jssr.SRS(8), jssr.SRS(6))]


@pytest.fixture(scope="module")
def fits():
    return jssr.fit_many(EXPONENTIALS, strength=X, stress=Y)


def test_a_ratio_and_its_delta_method(fits):
    ratio, spread = X.mean(1) / Y.mean(1), math.sqrt(1 / 8 + 1 / 6)
    assert fits.estimate(RATIO) == pytest.approx(ratio)
    assert fits.standard_error(RATIO) == pytest.approx(ratio * spread)
    z = stats.norm.ppf([[0.025], [0.975]])
    np.testing.assert_allclose(fits.interval(RATIO), ratio * np.exp(z * spread))
    lower, upper = fits[0].interval(RATIO, method="wald", side="lower", level=0.975)
    assert (lower, upper) == (pytest.approx(ratio[0] * (1 + z[0, 0] * spread)), math.inf)
    with pytest.raises(jssr.InputError, match="not a probability"):
        fits.failure_probability(RATIO)


def test_rstar_for_a_ratio_of_scales_is_the_exact_f_interval(fits):
    exact = X.mean(1) / Y.mean(1) / stats.f.ppf([[0.975], [0.025]], 16, 12)
    np.testing.assert_allclose(fits.interval(RATIO, method="rstar"), exact, rtol=2e-3)


@pytest.mark.parametrize("method", ["bootstrap-t", "bca"])
def test_a_bootstrap_for_a_ratio_of_scales_nears_the_exact_interval(fits, method):
    exact = X[0].mean() / Y[0].mean() / stats.f.ppf([0.95, 0.05], 16, 12)
    found = fits[0].interval(RATIO, method=method, level=0.9, resamples=20_000)
    assert found == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_rstar_for_a_normal_quantile_is_the_noncentral_t_bound(unit):
    x = unit * np.random.default_rng(0).normal(500, 30, 12)
    fit = jssr.fit_distribution(jssr.Normal(), x)
    k = stats.nct.ppf(0.95, 11, stats.norm.ppf(0.9) * math.sqrt(12)) / math.sqrt(12)
    lower, upper = fit.interval(jssr.Quantile(0.1), method="rstar", side="lower")
    assert lower == pytest.approx(x.mean() - k * x.std(ddof=1), abs=0.03 * x.std())
    assert upper == math.inf
    assert fit.estimate(jssr.Quantile(0.1)) == pytest.approx(stats.norm.ppf(0.1, x.mean(), x.std()))


def test_a_quantile_of_either_side_keeps_a_positive_bound(fits):
    target = jssr.Quantile(0.9, side="stress")
    assert fits.estimate(target) == pytest.approx(Y.mean(1) * math.log(10))
    assert fits[0].interval(target, side="upper").lower == 0


def test_an_edited_target_is_seen_by_a_fit_and_by_a_folder(fits, tmp_path):
    factor = [1.0]
    target = jssr.Estimand(lambda strength, stress: factor[0] * strength.scale)
    study = jssr.Study(EXPONENTIALS, truths=TRUTHS, designs=DESIGNS, systems=[target], replicates=4)
    assert study.run(tmp_path).table.true_r[0] == 3
    assert fits.estimate(target) == pytest.approx(X.mean(1))
    factor[0] = 2.0
    assert fits.estimate(target) == pytest.approx(2 * X.mean(1))
    with pytest.raises(jssr.InputError, match="different study"):
        study.run(tmp_path)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda f: f.estimate(lambda a, b: 1.0), "wrap it in jssr.Estimand"),
        (lambda f: f.estimate(jssr.Estimand(lambda one: 1.0)), r"must take \(strength, stress\)"),
        (lambda f: f.estimate(jssr.Estimand(lambda a, b: jnp.ones(2))), "one number"),
        (lambda f: f.estimate(jssr.Estimand(lambda a, b: np.log(a.scale))), "jax.numpy"),
        (lambda f: f.estimate(jssr.Estimand(lambda a, b: -a.scale, link="log")), "Check its link"),
        (lambda f: jssr.Estimand(max, link="probit"), "Unknown link"),
        (lambda f: jssr.Quantile(10), "between 0 and 1"),
        (lambda f: jssr.fit_distribution(jssr.Exponential(), X[0]).estimate(), "Quantile"),
    ],
)
def test_a_target_that_does_not_suit_says_why(fits, use, message):
    with pytest.raises(jssr.JssrError, match=message):
        use(fits[0])


@pytest.mark.parametrize(
    ("base", "hook"),
    [(jssr.Target, "value"), (jssr.System, "holds"), (jssr.IntervalMethod, "bounds")],
)
def test_a_subclass_is_told_which_hook_it_lacks(base, hook):
    with pytest.raises(TypeError, match=hook):
        type("Mine", (base,), {})()


# Expectations


@pytest.mark.parametrize(
    ("dist", "function", "limits", "expected"),
    [
        (jssr.Normal(500.0, 2.0), lambda x: x - 499, {}, 1.0),
        (
            jssr.Normal(0.0, 1.0),
            lambda x: jnp.maximum(x - 1.3, 0),
            {},
            stats.norm.pdf(1.3) - 1.3 * stats.norm.sf(1.3),
        ),
        (jssr.Weibull(0.3, 2.0), lambda x: x**2, {}, 4 * special.gamma(1 + 2 / 0.3)),
        (jssr.Weibull(1.0, 1.0), lambda x: x, {"lower": 50.0}, 51 * math.exp(-50)),
        (jssr.Weibull(1.0, 1.0), jnp.ones_like, {"lower": -1.0, "upper": 2.0}, -math.expm1(-2)),
    ],
)
def test_an_expectation(dist, function, limits, expected):
    assert jssr.expectation(dist, function, **limits) == pytest.approx(expected, rel=1e-8, abs=0)


def test_an_expectation_that_does_not_exist_is_refused():
    with pytest.raises(jssr.FitError, match="may not exist"):
        jssr.expectation(jssr.Lomax(0.9, 1.0), lambda x: x)


def test_an_expectation_has_derivatives_in_a_parameter_and_a_limit():
    def tail_mean(at):
        return jssr.expectation(jssr.Exponential(at[0]), lambda x: x, lower=at[1])

    def exact(at):
        return (at[0] + at[1]) * jnp.exp(-at[1] / at[0])

    at = jnp.array([2.0, 1.5])
    np.testing.assert_allclose(*(jax.jit(jax.hessian(f))(at) for f in (tail_mean, exact)), 1e-8)


def test_a_fuzzy_r_from_nested_expectations(fits):
    def fuzzy(strength, stress):
        def given(y):
            return jssr.expectation(strength, lambda x: -jnp.expm1(-2 * (x - y)), lower=y)

        return jssr.expectation(stress, given)

    a, b = X[0].mean(), Y[0].mean()
    found = fits[0].estimate(jssr.Estimand(fuzzy, link="logit"))
    assert found == pytest.approx(a / (a + b) * 2 * a / (1 + 2 * a), rel=1e-8)


# Systems


@dataclasses.dataclass
class Consecutive(jssr.System):
    """Fails if ``k`` neighbours do."""

    k: int
    components: int

    def holds(self, working):
        return all(any(working[n : n + self.k]) for n in range(self.components - self.k + 1))


def two_of_three_in_a_row(first, middle, last):
    return middle + (1 - middle) * first * last


def test_a_users_system_of_like_and_of_unlike_components():
    for scales in ([3.0], [1.0, 5.0, 2.0]):
        expected = integrate.quad(
            lambda y, scales=scales: (
                math.exp(-y) * two_of_three_in_a_row(*np.exp(-y / np.resize(scales, 3)))
            ),
            0,
            np.inf,
        )[0]
        strengths = [jssr.Exponential(scale) for scale in scales]
        found = jssr.reliability(strengths, jssr.Exponential(1.0), Consecutive(2, 3))
        assert found == pytest.approx(expected, rel=1e-8)


def test_mann_whitney_for_a_users_system_counts_the_choices_that_hold():
    choices = itertools.product(itertools.permutations(X[0], 3), Y[0])
    expected = np.mean([two_of_three_in_a_row(*(np.array(x) > y)) for x, y in choices])
    found = jssr.mann_whitney(strength=X[0], stress=Y[0]).reliability(Consecutive(2, 3))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"holds": lambda _, w: any(w)}, "must set `components`"),
        ({"holds": lambda _, w: any(w), "components": 40}, "limit of 18.*survival_signature"),
        ({"holds": lambda _, w: None, "components": 2}, "True or False"),
        ({"holds": lambda _, w: not any(w), "components": 2}, "must hold when all"),
    ],
)
def test_a_faulty_system_is_refused(members, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.reliability(*TRUTHS[0], type("Mine", (jssr.System,), members)())


# Interval methods


class ExactRatio(jssr.IntervalMethod):
    """For R or the ratio of two exponential scales, whose link is the log of that ratio."""

    def bounds(self, estimate, p):
        n, m = estimate.sizes.T
        return estimate.link.inverse(
            estimate.linked - np.log(stats.f.ppf(1 - p[:, None], 2 * n, 2 * m))
        )


class Basic(jssr.IntervalMethod):
    def bounds(self, estimate, p):
        spread = np.nanquantile(estimate.resampled(), 1 - p, axis=1)
        return estimate.link.inverse(2 * estimate.linked - spread)


def test_a_users_interval_method_in_a_fit_and_a_batch(fits):
    exact = X.mean(1) / Y.mean(1) / stats.f.ppf([[0.975], [0.025]], 16, 12)
    np.testing.assert_allclose(fits.interval(method=ExactRatio()), exact / (1 + exact))
    found = fits[0].interval(RATIO, method=Basic(), resamples=20_000)
    assert found == pytest.approx(exact[:, 0], rel=0.04)


def test_a_study_of_users_targets_and_intervals_by_import_path(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text(
        f"""
        replicates = 4000
        systems = ["{__name__}.RATIO", "Quantile(0.5)", "{__name__}.Consecutive(2, 3)"]
        intervals = ["logit", "{__name__}.ExactRatio"]
        model = {{strength = "Exponential", stress = "Exponential"}}
        truths = [{{strength = "Exponential(3)", stress = "Exponential(1)"}}]
        designs = [{{strength = "SRS(8)", stress = "SRS(6)"}}]
        """
    )
    table = jssr.read_study(tmp_path / "study.toml").run().table
    assert table.true_r[::2].tolist() == pytest.approx([3, 3 * math.log(2), 3 / 4 + 3 / 5 - 1 / 2])
    ratio = table.iloc[1]
    assert (ratio.system, ratio.interval) == ("Estimand(<lambda>)", "ExactRatio")
    assert ratio["mean"] == pytest.approx(3 * 6 / 5, abs=3.5 * ratio.mean_mcse)
    assert ratio.coverage == pytest.approx(0.95, abs=3.5 * ratio.coverage_mcse)
    assert ratio.suspect == 0


def test_an_edited_interval_method_makes_a_different_study(tmp_path, monkeypatch):
    study = jssr.Study(
        EXPONENTIALS, truths=TRUTHS, designs=DESIGNS, intervals=[ExactRatio()], replicates=4
    )
    assert study.run(tmp_path).table.equals(study.run(tmp_path).table)
    bounds = ExactRatio.bounds
    monkeypatch.setattr(ExactRatio, "bounds", lambda *arguments: 0.99 * bounds(*arguments))
    with pytest.raises(jssr.InputError, match="different study"):
        study.run(tmp_path)


def test_the_command_line_takes_a_target_and_an_interval_method(tmp_path, capsys):
    (tmp_path / "data.csv").write_text(
        "strength,stress\n" + "".join(f"{x},{y}\n" for x, y in zip(X[0], Y[0], strict=False))
    )
    flags = ["--family", "Exponential", "--system", f"{__name__}.RATIO"]
    assert (
        main(["fit", str(tmp_path / "data.csv"), *flags, "--interval", f"{__name__}.ExactRatio"])
        == 0
    )
    ratio = X[0, :6].mean() / Y[0].mean()
    printed = capsys.readouterr().out
    assert f"by mle: {ratio:.6g}\n" in printed
    assert f"interval: {ratio / stats.f.ppf(0.975, 12, 12):.6g} to" in printed
    assert "failure" not in printed

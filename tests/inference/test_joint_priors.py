"""The Jeffreys prior, a joint prior given as a function, and the further losses."""

import json
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from scipy import integrate, optimize, stats

import jssr
from jssr._cli.main import main
from jssr._inference.bayes.jeffreys import experiments, log_jeffreys
from jssr._samples.inputs import as_rows
from tests.cases import EXPONENTIALS, WEIBULLS
from tests.inference.test_own_bayes import EXACT, GAP, PRIORS, RATIO, X, Y, posterior

DATA = {"strength": X[0], "stress": Y[0]}
KNOWN = jssr.Exponential(1.0)
TIE = {"sd": 0.2}


def tied(p):
    x, y = jnp.log(p["strength.scale"]), jnp.log(p["stress.scale"])
    return -x - y - ((x - y) / TIE["sd"]) ** 2 / 2


def tied_mean(sd):
    """The prior multiplies the F density of the ratio by a function of that ratio."""

    def moment(n):
        return EXACT.expect(lambda r: r**n * math.exp(-((math.log(r) / sd) ** 2) / 2), epsabs=0)

    return moment(1) / moment(0)


def log_prior(model, points, prior=None, **data):
    """Relative to the first point."""
    space, rows = model._pinned_space(), as_rows(model._data_by_label(*data.values()), False)
    priors = [prior or jssr.Jeffreys()] * len(space.names)
    sides = experiments(space, priors, rows, np.arange(1))
    one = [side and type(side)(*(a if a is None else a[0] for a in side)) for side in sides]
    transform = space.transform(None)
    density = jax.jit(lambda theta: log_jeffreys(transform, one, transform.coordinates(theta)))
    log_priors = np.array([density(list(map(float, point))) for point in points])
    return log_priors - log_priors[0]


def test_jeffreys_is_the_known_prior_of_a_normal_and_of_weibulls_with_one_shape():
    normal = jssr.Model(jssr.Normal(), KNOWN)
    log_priors = log_prior(normal, [(0, 1), (50, 3)], strength=X[0], stress=None)
    assert log_priors[1] == pytest.approx(-2 * math.log(3), abs=1e-9)
    # The information is a constant matrix between the factors 1 / shape and shape / scale.
    shared = jssr.Model(jssr.Weibull(), jssr.Weibull(), shared="shape")
    log_priors = log_prior(shared, [(1, 1, 1), (7, 2, 5)], strength=X[0], stress=Y[0, :9])
    assert log_priors[1] == pytest.approx(math.log(7 / 10), abs=1e-9)


def power_lindley_information(alpha, beta, score):
    """Of one value, by SciPy. ``score`` takes the gradients of log f, log F and log S."""

    def logs(x, a, b):
        sf = (1 + b * x**a / (b + 1)) * np.exp(-b * x**a)
        pdf = a * b**2 / (b + 1) * (1 + x**a) * x ** (a - 1) * np.exp(-b * x**a)
        return np.log([pdf, 1 - sf, sf])

    def integrand(x):
        derivatives = [logs(x, alpha + 1e-30j, beta).imag, logs(x, alpha, beta + 1e-30j).imag]
        weight, gradient = score(np.exp(logs(x, alpha, beta)), np.transpose(derivatives) * 1e30)
        return weight * np.outer(gradient, gradient)

    return integrate.quad_vec(integrand, 1e-7, (60 / beta) ** (1 / alpha))[0]


@pytest.mark.parametrize(
    ("sample", "score"),
    [
        (jssr.Ranked([1, 2], [2, 2], 4), lambda v, g: (v[0] * v[1] * v[2] ** 2, [1, 1, 2] @ g)),
        (  # the hazard's score, weighted by the density of the first two failures among five
            jssr.Censored([1, 2, 2, 2, 2], right=[0, 0, 1, 1, 1]),
            lambda v, g: (v[0] * stats.binom.cdf(1, 4, v[1]), g[0] - g[2]),
        ),
        (jssr.Records([1, 2]), lambda v, g: (v[0] * (1 - np.log(v[2])), g[0] - g[2])),
    ],
    ids=["ranked", "type II", "records"],
)
def test_jeffreys_follows_the_design(sample, score):
    points = [(1.5, 0.2), (2.5, 3.0)]
    first, second = (np.linalg.det(power_lindley_information(*p, score)) for p in points)
    log_priors = log_prior(
        jssr.Model(jssr.PowerLindley(), KNOWN), points, strength=sample, stress=None
    )
    assert log_priors[1] == pytest.approx(math.log(second / first) / 2, abs=1e-6)


@pytest.mark.parametrize("method", ["quadrature", "lindley"])
def test_jeffreys_for_exponentials_is_the_reciprocal_prior_in_a_batch(method):
    ours, plain = (
        jssr.posterior_many(EXPONENTIALS, strength=X, stress=Y, method=method, priors=priors)
        for priors in (jssr.Jeffreys(), PRIORS)
    )
    assert ours.estimate(RATIO) == pytest.approx(plain.estimate(RATIO), rel=1e-8)
    assert ours.priors["stress.scale"] == "Jeffreys()"


def test_a_joint_prior_ties_the_sides():
    post = jssr.posterior(EXPONENTIALS, **DATA, method="quadrature", priors=tied)
    assert post.estimate(RATIO) == pytest.approx(tied_mean(0.2), rel=1e-6)
    assert pickle.loads(pickle.dumps(post)).priors["stress.scale"] == "joint prior tied"


@pytest.mark.parametrize(
    ("model", "priors", "message"),
    [
        (WEIBULLS, {"scale": jssr.Jeffreys()}, "one prior for strength.shape, strength.scale"),
        (jssr.Model(jssr.Shifted(jssr.Exponential()), KNOWN), jssr.Jeffreys(), "moves the support"),
        (EXPONENTIALS, lambda p: p["scale"], "reads 'scale'.*strength.scale"),
        (EXPONENTIALS, lambda p: jnp.ones(2), "one number"),
        (EXPONENTIALS, {"scale": tied}, 'under the key "joint"'),
        (EXPONENTIALS, {"joint": distributions.Gamma(1, 1)}, "joint must be"),
        (EXPONENTIALS, distributions.Gamma(1, 1), "must be a dict"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(model, priors, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.posterior(model, **DATA, method="quadrature", priors=priors)


def test_set_times_need_the_prior_of_a_complete_sample():
    timed = jssr.Censored([1.0, 2, 3, 3], right=[0, 0, 1, 1])
    model = jssr.Model(jssr.Exponential(), KNOWN)
    with pytest.raises(jssr.InputError, match=r"no set times.*complete=True"):
        jssr.posterior(model, strength=timed, priors=jssr.Jeffreys())
    log_priors = log_prior(
        model, [[1], [4]], jssr.Jeffreys(complete=True), strength=timed, stress=None
    )
    assert log_priors[1] == pytest.approx(-math.log(4))


LOSSES = {
    jssr.AbsoluteError(): lambda d, r: abs(d - r),
    jssr.Precautionary(): lambda d, r: (d - r) ** 2 / d,
    jssr.SquaredLogError(): lambda d, r: np.log(d / r) ** 2,
    jssr.Linex(20): lambda d, r: np.exp(20 * (d - r)) - 20 * (d - r),
}


@pytest.mark.parametrize("weight", [0, 0.4])
@pytest.mark.parametrize("loss", LOSSES, ids=repr)
def test_each_estimate_minimises_the_posterior_mean_of_its_loss(loss, weight):
    ratio = EXACT.median() * np.exp(np.linspace(-2, 2, 200_001))
    mass = EXACT.pdf(ratio) * ratio
    r, fitted = ratio / (1 + ratio), X[0].sum() / (X[0].sum() + Y[0].sum())
    r, mass = np.append(r, fitted), np.append((1 - weight) * mass / mass.sum(), weight)
    best = optimize.minimize_scalar(
        lambda d: mass @ LOSSES[loss](d, r),
        bounds=(0.3, 0.99),
        options={"xatol": 1e-9},
    )
    post = posterior("quadrature")
    assert post.reliability(loss=jssr.Balanced(weight, loss)) == pytest.approx(best.x, abs=2e-5)


def test_the_approximations_take_the_losses_that_need_only_means():
    exact, lindley = posterior("quadrature"), posterior("lindley")
    for loss in (jssr.Precautionary(), jssr.Balanced(0.3, jssr.SquaredLogError())):
        expected = exact.failure_probability(loss=loss)
        assert lindley.failure_probability(loss=loss) == pytest.approx(expected, rel=2e-3)
    with pytest.raises(jssr.InputError, match=r"AbsoluteError\(\)\) needs the posterior median"):
        lindley.reliability(loss=jssr.Balanced(0.3, jssr.AbsoluteError()))
    with pytest.raises(jssr.InputError, match="needs the posterior median"):
        jssr.Bayes("tierney-kadane", loss=jssr.AbsoluteError())
    with pytest.raises(jssr.FitError, match="loss is not defined"):
        exact.estimate(GAP, loss=jssr.Precautionary())
    with pytest.raises(jssr.InputError, match="at least 0 and below 1"):
        jssr.Balanced(1)


def test_in_a_study_file_and_on_the_command_line(tmp_path, monkeypatch, capsys):
    (tmp_path / "study.toml").write_text(
        f"""
        replicates = 3
        model = {{strength = "Exponential", stress = "Exponential"}}
        truths = [{{strength = "Exponential(3)", stress = "Exponential(1)"}}]
        designs = [{{strength = "SRS(30)", stress = "SRS(30)"}}]
        estimators = [
            "mle",
            {{method = "lindley", priors = "Jeffreys"}},
            {{method = "lindley", priors = "Jeffreys", loss = "Balanced(0.25, SquaredError)"}},
            {{method = "quadrature", priors = "{__name__}.tied"}},
        ]
        """
    )
    study = jssr.read_study(tmp_path / "study.toml")
    mle, plain, balanced, pulled = study.run(tmp_path / "results").table["mean"]
    assert balanced == pytest.approx(0.25 * mle + 0.75 * plain)
    assert 0.5 < pulled < mle - 0.05
    rows = "".join(f"{x},{y}\n" for x, y in zip(X[0], Y[0], strict=True))
    (tmp_path / "data.csv").write_text(f"strength,stress\n{rows}")
    flags = ["--family", "exponential", "--method", "quadrature", "--loss", "AbsoluteError"]
    main(["fit", str(tmp_path / "data.csv"), *flags, "--prior", "joint=Jeffreys", "--json"])
    median = json.loads(capsys.readouterr().out)["reliability"]
    assert median == pytest.approx(EXACT.median() / (1 + EXACT.median()), rel=1e-5)
    monkeypatch.setitem(TIE, "sd", 1.0)
    with pytest.raises(jssr.InputError, match="the code of quadrature"):
        study.run(tmp_path / "results")

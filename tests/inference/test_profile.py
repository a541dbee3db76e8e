import numpy as np
import pytest
from scipy import optimize, special, stats

import jssr
from jssr._inference.likelihood.constrained import ConstrainedFitter
from tests.cases import EXPONENTIALS, JUTE, fit_jute

X, Y = JUTE.strength[:10] / 100, JUTE.stress[:8] / 250


def exact_exponential(ratio, n, m, p):
    """The ratio of the estimated scales, over its true value, has an F distribution."""
    return special.expit(np.log(ratio * stats.f.ppf(p, 2 * m, 2 * n)))


@pytest.mark.parametrize("level", [0.001, 0.5, 0.95, 0.9999])
def test_r_star_is_all_but_exact_for_exponentials(level):
    fit = jssr.fit(EXPONENTIALS, strength=X, stress=Y)
    expected = exact_exponential(X.mean() / Y.mean(), 10, 8, np.array([1 - level, 1 + level]) / 2)
    assert fit.interval(method="rstar", level=level) == pytest.approx(expected, abs=1e-4)


def test_r_star_at_its_removable_singularity():
    fit = jssr.fit(EXPONENTIALS, strength=X[:8], stress=Y)
    assert fit.interval(method="rstar", level=0.5, side="lower") == pytest.approx(
        (fit.reliability(), 1), abs=1e-4
    )


def test_r_star_for_type_two_in_either_form_and_for_a_system():
    x = np.sort(X)[:6]
    ratio = (x.sum() + 4 * x[-1]) / 6 / Y.mean()
    single = exact_exponential(ratio, 6, 8, 0.05)
    series = 1 / (1 + 3 * (1 / single - 1))
    censored = jssr.Censored([*x, x[-1]], right=np.arange(7) == 6, counts=[1] * 6 + [4])
    for sample in (jssr.Progressive(x, [0] * 5 + [4]), censored):
        fit = jssr.fit(EXPONENTIALS, strength=sample, stress=Y)
        assert fit.interval(jssr.Series(3), method="rstar", side="lower") == pytest.approx(
            (series, 1), abs=1e-4
        )


def differences(function, point, step=1e-4):
    return np.array(
        [
            (function(point + d) - function(point - d)) / (2 * step)
            for d in step * np.eye(len(point))
        ]
    )


class CommonShape:
    """r and r* for Weibulls with one shape, by SciPy alone, in the form that has R as a coordinate.

    The coordinates are logit R, the log of the shape, and the log of the scale of the stress.
    """

    def __init__(self, ranks):
        self.data = np.concatenate([X, Y])
        self.below, self.above = (
            np.concatenate([w, 0 * Y]) for w in (ranks - 1, ranks.max() - ranks)
        )
        self.best = optimize.minimize(
            self.fall, [1.0, 0.3, 0.0], jac=lambda p: differences(self.fall, p), tol=1e-9
        ).x
        slope = np.exp(self.best[1]) / self.data
        self.directions = -differences(lambda p: self.log_hazard(p, self.data), self.best) / slope

    def log_hazard(self, p, x):
        return np.exp(p[1]) * (np.log(x) - p[2]) - p[0] * (np.arange(len(x)) < len(X))

    def fall(self, p, x=None):
        x = self.data if x is None else x
        z = self.log_hazard(p, x)
        return -np.sum(
            p[1]
            + z
            - np.log(x)
            - (1 + self.above) * np.exp(z)
            + self.below * np.log(-np.expm1(-np.exp(z)))
        )

    def phi(self, p):
        return self.directions @ differences(lambda x: -self.fall(p, x), self.data, 1e-5)

    def information(self, p):
        return differences(lambda p: differences(self.fall, p), p)

    def root(self, logit, modified):
        rest = optimize.minimize(
            lambda v: self.fall([logit, *v]),
            self.best[1:],
            method="Nelder-Mead",
            options={"xatol": 1e-8},
        ).x
        here = np.array([logit, *rest])
        r = np.sign(self.best[0] - logit) * np.sqrt(2 * (self.fall(here) - self.fall(self.best)))
        if not modified:
            return r
        det = np.linalg.det
        q = det([self.phi(self.best) - self.phi(here), *differences(self.phi, here)[1:]]) / det(
            differences(self.phi, self.best)
        )
        q *= np.sqrt(det(self.information(self.best)) / det(self.information(here)[1:, 1:]))
        return r + np.log(q / r) / r


@pytest.mark.parametrize("method", ["profile", "rstar"])
@pytest.mark.parametrize(
    "ranks", [np.ones(10), np.array([2, 2, 1, 1, 2, 1, 2, 1, 2, 1])], ids=["complete", "ranked"]
)
def test_bounds_solve_an_independent_computation(method, ranks):
    model, peer = jssr.Model(jssr.Weibull(), jssr.Weibull(), shared="shape"), CommonShape(ranks)
    bounds = jssr.fit(model, strength=jssr.Ranked(X, ranks, ranks.max()), stress=Y).interval(
        method=method
    )
    roots = [peer.root(special.logit(bound), method == "rstar") for bound in bounds]
    assert roots == pytest.approx([1.959964, -1.959964], abs=1e-4)


def test_a_batch_covers_at_the_nominal_rate():
    rng = np.random.default_rng(0)
    fits = jssr.fit_many(
        EXPONENTIALS,
        strength=rng.exponential(99, (20_000, 3)),
        stress=rng.exponential(1, (20_000, 2)),
    )
    assert np.mean(fits.interval(method="rstar", side="lower").lower < 0.99) == pytest.approx(
        0.95, abs=0.005
    )


def test_at_a_boundary_the_profile_works_and_r_star_is_refused():
    model = jssr.Model(jssr.TPGL(alpha=1, lam=0.004), jssr.Exponential())
    fit = jssr.fit(model, strength=JUTE.strength + 300, stress=JUTE.stress)
    assert fit.status == "boundary"
    assert 'may then fall short of its level; method="auto"' in str(fit)
    assert fit.interval(method="profile") == pytest.approx(fit.interval(), abs=0.03)
    with pytest.raises(jssr.FitError, match='on a boundary. Use "auto"'):
        fit.interval(method="rstar")


def test_a_neighbour_on_a_boundary_gives_a_row_no_more_starts():
    fit = jssr.fit_many(EXPONENTIALS, strength=np.stack([X, 2 * X]), stress=np.stack([Y, Y]))
    optimum, rows = fit._fits.optimum, np.arange(2)
    optimum.fixed[1, 0] = True  # as if the second fit had ended on a boundary
    fitter = ConstrainedFitter(fit._fits, fit._functional(None), np.zeros(2), np.ones(2))
    first = optimum.u + 1
    starts, doubtful = fitter.multistart(rows, first)
    assert doubtful.tolist() == [False, True]
    assert [len(np.unique(row, axis=0)) for row in starts] == [1, 2]
    assert np.array_equal(starts[:, 0], first)


def test_other_refusals():
    timed = jssr.fit(EXPONENTIALS, strength=jssr.Censored([1, 2, 3], right=[0, 0, 1]), stress=Y)
    with pytest.raises(jssr.InputError, match='strength: r. needs a continuous sample.*"auto"'):
        timed.interval(method="rstar")
    with pytest.raises(jssr.InputError, match='needs a fit by method="mle"'):
        fit_jute(EXPONENTIALS, method="lse").interval(method="profile")


@pytest.mark.parametrize("with_data", [False, True])
def test_with_a_known_stress_r_star_is_the_chi_squared_interval(with_data):
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(100.0))
    fit = jssr.fit(model, strength=JUTE.strength, stress=JUTE.stress if with_data else None)
    scales = JUTE.strength.sum() / stats.gamma(30).ppf([0.975, 0.025])
    assert fit.interval(method="rstar") == pytest.approx(scales / (scales + 100), abs=1e-4)

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jssr
from jssr._runtime import compiling
from tests.cases import EXPONENTIALS, WEIBULLS, weibull_pairs


def scipy_weibull(x):
    """The likelihood equation for the shape, solved to the last digits."""
    shape = optimize.brentq(
        lambda c: 1 / c + np.log(x).mean() - np.average(np.log(x), weights=x**c),
        0.1,
        50,
        xtol=1e-14,
    )
    return stats.weibull_min(shape, scale=np.mean(x**shape) ** (1 / shape))


def test_thirty_thousand_rows_agree_with_single_fits_and_scipy():
    data = weibull_pairs(30_000, 30)
    fits = jssr.fit_many(WEIBULLS, **data)
    assert np.all(fits.status == "converged")
    for side, x in data.items():  # every row solves the likelihood equations, by NumPy alone
        z = (
            np.log(x / fits.params[f"{side}.scale"][:, None])
            * fits.params[f"{side}.shape"][:, None]
        )
        np.testing.assert_allclose([np.exp(z).mean(1), (z * np.expm1(z)).mean(1)], 1, rtol=1e-9)
    lower, upper = fits.interval()
    for row in [*range(0, 30_000, 751), 29_999]:
        one = jssr.fit(WEIBULLS, **{side: x[row] for side, x in data.items()})
        assert (one.reliability(), *one.interval()) == pytest.approx(
            (fits.reliability()[row], lower[row], upper[row]), rel=1e-12
        )
        strength, stress = (scipy_weibull(x[row]) for x in data.values())
        expected = integrate.quad(
            lambda y, a=strength, b=stress: a.sf(y) * b.pdf(y), 0, 40, epsabs=1e-11
        )[0]
        assert fits.reliability()[row] == pytest.approx(expected, rel=1e-8)


def test_rows_may_differ_in_size():
    rows = [np.arange(1.0, n) for n in (3, 20, 9)]
    masked = np.ma.masked_invalid(
        [np.pad(row, (0, 19 - len(row)), constant_values=np.nan) for row in rows]
    )
    fits = jssr.fit_many(EXPONENTIALS, strength=rows, stress=masked)
    for side in ("strength", "stress"):
        np.testing.assert_allclose(fits.params[f"{side}.scale"], [1.5, 10.0, 4.5])
        np.testing.assert_allclose(
            fits.stderr[f"{side}.scale"], [1.5, 10.0, 4.5] / np.sqrt([2, 19, 8])
        )


def test_bad_rows_get_a_status_and_spoil_no_other():
    clean = weibull_pairs(6, 30)
    x = clean["strength"].copy()
    x[0, 3], x[2, 0], x[3], x[5, 1] = np.nan, -1.0, 4.0, np.inf
    with pytest.warns(
        jssr.ConvergenceWarning, match="4 of 6 fits failed .1 unbounded, 3 invalid.*row 0: strength"
    ):
        fits = jssr.fit_many(WEIBULLS, strength=x, stress=clean["stress"])
    assert list(fits.status) == [
        "invalid",
        "converged",
        "invalid",
        "unbounded",
        "converged",
        "invalid",
    ]
    expected = np.where(fits.succeeded, jssr.fit_many(WEIBULLS, **clean).interval(), np.nan)
    np.testing.assert_array_equal(fits.interval(), expected)
    assert fits.to_frame().drop(columns="status").isna().all(axis=1).tolist() == list(
        ~fits.succeeded
    )
    assert fits[-2].reliability() == fits.reliability()[4]
    with pytest.raises(jssr.InputError, match="strength: the value -1 at index 0"):
        fits[2]


@pytest.mark.parametrize("method", ["logit", "wald", "profile", "rstar", "bca"])
def test_a_batch_with_no_good_row_is_all_nan(method):
    with pytest.warns(jssr.ConvergenceWarning, match="2 of 2"):
        fits = jssr.fit_many(WEIBULLS, strength=[[], [np.nan]], stress=[[1, 2], [1, 2]])
    assert np.isnan(fits.interval(method=method, side="lower")).all()


def test_new_data_of_similar_size_are_not_traced_again(monkeypatch):
    traces, program = [], compiling.block_program
    monkeypatch.setattr(compiling, "block_program", lambda *a: traces.append(a) or program(*a))

    class Counted(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()

        def cumulative_hazard(self, x):
            return x / self.scale

        def guess(self, data):
            return {"scale": data.mean}

    model, rng = jssr.Model(Counted(), Counted()), np.random.default_rng(0)

    def traces_after(count, n, m):
        jssr.fit_many(
            model,
            strength=rng.exponential(size=(count, n)),
            stress=rng.exponential(size=(count, m)),
        )
        return len(traces)

    first = traces_after(1, 30, 30)
    assert first == traces_after(5000, 25, 19) > 0
    assert max(traces_after(10, n, m) for n in (10, 30, 50) for m in (10, 30, 50)) <= 3 * first

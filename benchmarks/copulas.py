"""Copulas: speed beside a SciPy loop, coverage of both fitting methods, and accuracy.

Run as ``python -m benchmarks.copulas``, with any of ``speed``, ``coverage`` and ``accuracy``.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, special, stats

import jssr
from benchmarks.speed.timing import agreement, on_all_cores, row, timed

STRENGTH, STRESS, PAIRS = jssr.Weibull(3.0, 10.0), jssr.Weibull(2.0, 6.0), 30
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


class PrintedClayton(jssr.Copula):
    theta: jssr.Parameter = jssr.positive()

    def cdf(self, u, v):
        return (u**-self.theta + v**-self.theta - 1) ** (-1 / self.theta)


def model(copula):
    return jssr.Model(jssr.Weibull(), jssr.Weibull(), copula=copula)


def clayton_pairs(theta, count):
    """By Marshall and Olkin's frailty, which is not jssr's sampler."""
    rng = np.random.default_rng(0)
    log_frailty = np.log(rng.gamma(1 / theta + 1, size=(count, PAIRS)))
    log_frailty += theta * np.log(rng.uniform(size=log_frailty.shape))
    logs = np.log(rng.exponential(size=(2, count, PAIRS))) - log_frailty
    u, v = np.exp(-np.logaddexp(0, logs) / theta)
    return {"strength": 10 * (-np.log1p(-u)) ** (1 / 3), "stress": 6 * (-np.log1p(-v)) ** (1 / 2)}


# The peer: the formulas written by hand in NumPy, with BFGS, differences and quad.


def _weibull(log_shape, log_scale, x):
    z = np.exp(log_shape) * (np.log(x) - log_scale)
    return log_shape + z - np.log(x) - np.exp(z), -np.expm1(-np.exp(z))


def _misfit(p, x, y):
    (f, u), (g, v), theta = _weibull(*p[:2], x), _weibull(*p[2:4], y), np.exp(p[4])
    c = np.log1p(theta) - (1 + theta) * np.log(u * v)
    return -np.sum(f + g + c - (2 + 1 / theta) * np.log(u**-theta + v**-theta - 1))


def _logit_r(p):
    def fails(y):
        (_, u), (g, v), theta = _weibull(*p[:2], y), _weibull(*p[2:4], y), np.exp(p[4])
        return np.exp(g) * (1 + (v / u) ** theta - v**theta) ** (-1 - 1 / theta)

    return -special.logit(integrate.quad(fails, 0, np.exp(p[3] + 3.5 / np.exp(p[2])))[0])


def scipy_interval(x, y):
    logs, tau = np.log([x, y]), stats.kendalltau(x, y).statistic
    shapes = 1.28 / logs.std(1)
    margins = np.column_stack([np.log(shapes), logs.mean(1) + 0.577 / shapes]).ravel()
    start = [*margins, np.log(max(2 * tau / (1 - tau), 0.1))]
    with np.errstate(all="ignore"):
        p, steps = optimize.minimize(_misfit, start, (x, y), "BFGS").x, 1e-4 * np.eye(5)
        hessian = np.zeros((5, 5))
        for i, j in zip(*np.triu_indices(5), strict=True):
            a, b = steps[i], steps[j]
            corners = [_misfit(p + step, x, y) for step in (a + b, a - b, b - a, -a - b)]
            hessian[i, j] = hessian[j, i] = np.dot(corners, [1, -1, -1, 1]) / 4e-8
        logit = _logit_r(p)
        slopes = np.array([_logit_r(p + step / 100) - logit for step in steps]) / 1e-6
    stderr = np.sqrt(slopes @ np.linalg.solve(hessian, slopes))
    return special.expit(logit + 1.959964 * stderr * np.array([-1, 1]))


def speed(count=20_000):
    data = clayton_pairs(2.0, count)
    peer = on_all_cores(scipy_interval, data["strength"][:100], data["stress"][:100])
    for name, copula, method in (
        ("ClaytonCopula", jssr.ClaytonCopula(), "mle"),
        ("A user's printed Clayton", PrintedClayton(), "mle"),
        ("ClaytonCopula in two steps", jssr.ClaytonCopula(), "two-step"),
    ):
        ours = timed(
            lambda c=copula, m=method: jssr.fit_many(model(c), **data, method=m).interval(), 2
        )
        full = method == "mle"
        note = agreement(np.column_stack(ours.result), peer.result, 1e-4) if full else ""
        peers = "SciPy loop on every core" + ", in full" * (not full)
        target = 100 if full else None
        row(name, ours.seconds / count, peers, peer.seconds, target, note, ours.compiling)


def coverage(count=10_000):
    print("| theta | R | Copula | Method | Covers R | Covers theta | Boundary | No interval |")
    for theta in (2.0, 0.5, 0.05, 8.0):
        data = clayton_pairs(theta, count)
        truth = jssr.reliability(STRENGTH, STRESS, copula=jssr.ClaytonCopula(theta))
        for copula, method in (
            (jssr.ClaytonCopula(), "mle"),
            (jssr.ClaytonCopula(), "two-step"),
            (PrintedClayton(), "mle"),
        ):
            fits = jssr.fit_many(model(copula), **data, method=method)
            bounds, own = fits.interval(), fits.parameter_intervals()["copula.theta"]
            covers = np.mean((bounds.lower < truth) & (truth < bounds.upper))
            shares = covers, np.mean((own.lower < theta) & (theta < own.upper))
            shares += np.mean(fits.status == "boundary"), np.isnan(bounds.lower).mean()
            cells = theta, f"{truth:.3f}", copula, method, *(f"{share:.1%}" for share in shares)
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
            assert theta != 2 or abs(covers - 0.95) < 0.02


def _build(entry):
    entry = dict(entry)
    return getattr(jssr, entry.pop("family"))(**entry)


def _report(what, errors, tolerance):
    print(f"{what}: worst relative error {np.max(np.abs(errors)):.1e}", flush=True)
    assert np.max(np.abs(errors)) < tolerance


def accuracy():
    errors = []
    for case in json.loads((REFERENCE / "wider.json").read_text())["copulas"]:
        given = _build(case["strength"]), _build(case["stress"]), jssr.SOutOfK(case["s"], case["k"])
        copula = getattr(jssr, case["copula"])(case["parameter"])
        for function in (jssr.reliability, jssr.failure_probability):
            errors.append(function(*given, copula=copula) / case[function.__name__] - 1)
    _report("R and 1 - R, 15 cases, against 40-digit quadrature", errors, 1e-8)

    z, log_ratio, atanh = np.random.default_rng(0).uniform(-1, 1, (3, 1000)) * [[30], [3], [3.5]]
    ratio, rho = np.exp(log_ratio), np.tanh(atanh)
    pair = jssr.Normal(z * np.sqrt(1 + ratio**2 - 2 * rho * ratio), ratio), jssr.Normal(0.0, 1.0)
    errors = [
        function(*pair, copula=jssr.GaussianCopula(rho)) / special.ndtr(sign * z) - 1
        for function, sign in ((jssr.reliability, 1), (jssr.failure_probability, -1))
    ]
    _report("R and 1 - R, 1,000 bivariate normals, against the closed form", errors, 1e-8)

    cases = json.loads((REFERENCE / "copula_fits.json").read_text())
    data = {side: np.array(cases[side]) for side in ("strength", "stress")}
    limits = zip(data.items(), cases["limits"], strict=True)
    censored = {n: jssr.Censored(np.minimum(x, end), right=x > end) for (n, x), end in limits}
    densities, params, stderrs = [], [], []
    for case in cases["fits"]:
        kind, density = getattr(jssr, case["copula"]), case["density"]
        found = kind(density["theta"]).pdf(*np.transpose(density["at"]))
        densities.append(np.divide(found, density["pdf"]) - 1)
        two = jssr.fit(model(kind()), **data, method="two-step")
        params.append(np.divide(list(two.params.values()), case["two_step"]) - 1)
        for name in {"complete", "censored"} & case.keys():
            fit = jssr.fit(model(kind()), **(censored if name == "censored" else data))
            params.append(np.divide(list(fit.params.values()), case[name]["params"]) - 1)
            stderrs.append(np.divide(list(fit.stderr.values()), case[name]["stderr"]) - 1)
    _report("Densities, against statsmodels", densities, 1e-10)
    _report("Estimates, against statsmodels and SciPy", params, 1e-5)
    _report("Their standard errors", stderrs, 1e-3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jssr.ExtrapolationWarning)
    for part in sys.argv[1:] or ("speed", "coverage", "accuracy"):
        {"speed": speed, "coverage": coverage, "accuracy": accuracy}[part]()

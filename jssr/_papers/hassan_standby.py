"""M. Hassan: R for a cold standby system of GLFR components, from progressively censored data."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpyro.distributions import Gamma

import jssr
from jssr._papers.comparison import Runner, Section, printed, row_of

TITLE = "Hassan: a two-stage GLFR cold standby system under progressive censoring"
REPLICATES = 1000

SYSTEM = jssr.ColdStandby(2)
#: For each setting: a, b, the shapes of the strengths and of the stresses, and the printed R.
SETTINGS = {
    "1": (0.5, 1, (1, 1), (1, 1), "0.75"),
    "2": (1, 2, (1, 2), (2, 3), "0.817"),
    "3": (2, 1, (3, 2), (1.5, 2.5), "0.809"),
}
#: The number of units removed at each failure.
SCHEMES = {"1": [0] * 9 + [20], "2": [20] + [0] * 9, "3": [2] * 10}
PRIORS = {"1": jssr.Reciprocal(), "2": Gamma(2, 1), "3": Gamma(3, 2)}
INTERVALS = {"wald": "wald", "bootstrap": "bootstrap-percentile"}
RESAMPLES = 199  # the paper does not state its own


def _simulation(runner: Runner) -> Iterator[Section]:
    designs = {
        f"r{first}, r{second}": (
            jssr.ProgressiveTypeII(SCHEMES[first]),
            jssr.ProgressiveTypeII(SCHEMES[second]),
        )
        for first, second in itertools.combinations_with_replacement(SCHEMES, 2)
    }
    tables = {
        name: runner.study(
            jssr.Model([jssr.GLFR(a, b)] * 2, [jssr.GLFR(a, b)] * 2),
            truths=[[[jssr.GLFR(a, b, shape) for shape in side] for side in (strengths, stresses)]],
            designs=designs,
            systems=[SYSTEM],
            estimators=[
                "mle",
                *(
                    jssr.Bayes("lindley", priors={"alpha": prior}, name=f"prior {n}")
                    for n, prior in PRIORS.items()
                ),
            ],
            intervals=list(INTERVALS.values()),
            resamples=RESAMPLES,
        )
        for name, (a, b, strengths, stresses, _) in SETTINGS.items()
    }
    yield Section(
        "Table 1: true values of R",
        [
            runner.compare({"setting": n}, SETTINGS[n][4], table.true_r[0])
            for n, table in tables.items()
        ],
    )
    points, intervals = [], []
    for paper in printed("hassan_standby"):
        table = tables[paper["setting"]]
        design = f"r{paper['strength_scheme']}, r{paper['stress_scheme']}"
        labels = {"setting": paper["setting"], "schemes": design}
        for key, name in itertools.product(("mle", *PRIORS), ("mean", "mse")):
            row = row_of(table, design=design, estimator=key if key == "mle" else f"prior {key}")
            points.append(
                runner.compare(
                    labels | {"estimator": row.estimator, "quantity": name},
                    paper[f"{name}_{key}"],
                    row[name],
                    row[f"{name}_mcse"],
                )
            )
        for key, name in itertools.product(INTERVALS, ("length", "coverage")):
            row = row_of(table, design=design, interval=INTERVALS[key])
            intervals.append(
                runner.compare(
                    labels | {"interval": key, "quantity": name},
                    paper[f"{name}_{key}"],
                    row[name],
                    row[f"{name}_mcse"],
                )
            )
    yield Section("Tables 1 and 2: maximum likelihood and Lindley's approximation", points)
    yield Section("Table 3: Wald and percentile bootstrap intervals", intervals)


def _insulation(runner: Runner) -> Iterator[Section]:
    data = jssr.datasets.load("insulation")
    samples: dict[str, Any] = {"strength": data.strength, "stress": data.stress}
    common = jssr.fit(jssr.Model(jssr.GLFR(), jssr.GLFR(), shared=["a", "b"]), **samples)
    checks, entries = jssr.goodness_of_fit(common, resamples=0), []
    for side, values in {"strength": ("1", "0.607"), "stress": ("5", "0.082")}.items():
        row = row_of(checks, sample=side, test="K-S")
        for name, text in zip(("statistic", "classical_p_value"), values, strict=True):
            entries.append(
                runner.compare({"sample": side, "quantity": name}, f"{float(text):.3f}", row[name])
            )
    yield Section("Table 4: Kolmogorov-Smirnov tests on the insulation data", entries)

    # The paper's first pair of schemes, taken as stopping at the sixth of twelve failures.
    family = common.strength.replace(alpha=None)
    model = jssr.Model(family, family)
    censored: dict[str, Any] = {
        side: jssr.Progressive(np.sort(x)[:6], [0] * 5 + [6]) for side, x in samples.items()
    }
    fit = jssr.fit(model, **censored)
    estimates = {"mle": fit.reliability(SYSTEM), **fit.interval(SYSTEM, method="wald")._asdict()}
    for name, prior in PRIORS.items():
        estimates[f"prior {name}"] = jssr.posterior(
            model, **censored, method="lindley", priors={"alpha": prior}
        ).reliability(SYSTEM)
    texts = ("0.7420", "0.7416", "0.7709", "0.8605", "0.9394", "0.9999")
    entries = [
        runner.compare({"quantity": name}, text, estimates[name])
        for name, text in zip(estimates, texts, strict=True)
    ]
    yield Section("Table 5, schemes (r1, r1): R for the insulation data", entries)


def sections(runner: Runner) -> Iterator[Section]:
    yield from _simulation(runner)
    yield from _insulation(runner)

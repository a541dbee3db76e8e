"""Rehana and Jayakumar (2022). Their R is P(X < Y), so their Y is the strength."""

from collections.abc import Callable, Iterator

import jssr
from jssr._papers.comparison import Runner, Section, printed, row_of

TITLE = "Rehana and Jayakumar (2022): the new generalized Pareto under ranked set sampling"
REPLICATES = 10_000

NGP = jssr.NewGeneralizedPareto
MODEL = jssr.Model(NGP(beta=1), NGP(beta=1))
#: The true distributions, by the R that the paper prints. None of its sets of parameters gives
#: 0.7192, so that value is paired with the set that is left over.
TRUTHS = {
    "0.3531": (NGP(2, 1, 2, 1), NGP(1, 1, 2, 1)),
    "0.4067": (NGP(2, 1, 2, 0.5), NGP(1, 1, 2, 1.5)),
    "0.5": (NGP(2, 1, 2, 1), NGP(2, 1, 2, 1)),
    "0.7192": (NGP(1, 1, 3, 2), NGP(1, 1, 3, 3)),
}
SET_SIZES = [(2, 2), (4, 2), (4, 4), (6, 4), (6, 6), (8, 6)]  # strength, stress
PERCENTILE = 0.3  # the paper does not state its own
DESIGNS: dict[str, Callable[[int, int], jssr.Design]] = {
    "SRS": lambda size, cycles: jssr.SRS(size * cycles),
    "RSS": jssr.RSS,
    "PRSS": lambda size, cycles: jssr.PRSS(size, cycles, PERCENTILE),
}
#: Table 4: alpha, gamma, theta, -log L, the K-S statistic and its p-value.
FIBRES = {
    "10 mm": "7.0033 0.0014 2.3737 58.0598 0.0899 0.6789",
    "20 mm": "11.0985 0.00002 0.5330 49.3069 0.0419 0.9997",
}
#: Table 5: the mean and the MSE.
SUBSAMPLES = {
    "SRS": ("0.2285", "0.0044"),
    "RSS": ("0.2289", "0.0029"),
    "PRSS": ("0.2266", "0.0026"),
}


def _simulation(runner: Runner) -> Iterator[Section]:
    designs = [
        (make(strength, 10), make(stress, 10))
        for strength, stress in SET_SIZES
        for make in DESIGNS.values()
    ]
    table = runner.study(MODEL, truths=TRUTHS, designs=designs)
    yield Section(
        "Section 5: true values of R",
        [runner.compare({}, name, jssr.reliability(*pair)) for name, pair in TRUTHS.items()],
    )
    entries = []
    for paper in printed("rehana_jayakumar"):
        labels = {
            "truth": paper["printed_r"],
            **{f"n_{side}": 10 * int(paper[f"{side}_set"]) for side in ("strength", "stress")},
        }
        for kind, efficiency in zip(DESIGNS, (None, "RE1", "RE2"), strict=True):
            row = row_of(table, design_kind=kind, **labels)
            entry = labels | {"design": kind}
            entries.append(
                runner.compare(entry | {"quantity": "mse"}, paper[kind], row.mse, row.mse_mcse)
            )
            if efficiency:
                value_and_mcse = row.design_efficiency, row.design_efficiency_mcse
                entries.append(
                    runner.compare(
                        entry | {"quantity": "efficiency"}, paper[efficiency], *value_and_mcse
                    )
                )
    yield Section("Table 1: MSE, and efficiency relative to simple random sampling", entries)


def _fibres(runner: Runner) -> Iterator[Section]:
    data, entries = jssr.datasets.load("carbon_fibre"), []
    short, long = data.strength, data.stress
    for (sample, values), x in zip(FIBRES.items(), (short, long), strict=True):
        fit = jssr.fit_distribution(NGP(beta=1), x)
        check = jssr.goodness_of_fit(fit, resamples=0).set_index("test").loc["K-S"]
        computed = {
            **fit.params,
            "-log L": -fit.loglik,
            "K-S": check.statistic,
            "classical p": check.classical_p_value,
        }
        entries += [
            runner.compare({"sample": sample, "quantity": name}, text, computed[name])
            for name, text in zip(computed, values.split(), strict=True)
        ]
    yield Section("Table 4: fits to the carbon fibre data", entries)

    full_estimate = jssr.fit(MODEL, strength=long, stress=short).reliability()
    table = runner.study(
        MODEL,
        truths=[(long, short)],
        designs={kind: (make(2, 10), make(4, 4)) for kind, make in DESIGNS.items()},
    )
    entries = [runner.compare({"design": "all the data", "quantity": "R"}, "0.2277", full_estimate)]
    for kind, (mean, mse) in SUBSAMPLES.items():
        row = row_of(table, design=kind)
        # The paper measures the error from the estimate for all the data.
        mse_about_full = row.mse - row.bias**2 + (row["mean"] - full_estimate) ** 2
        entries.append(
            runner.compare({"design": kind, "quantity": "mean"}, mean, row["mean"], row.mean_mcse)
        )
        entries.append(
            runner.compare({"design": kind, "quantity": "mse"}, mse, mse_about_full, row.mse_mcse)
        )
    yield Section("Table 5: repeated samples from the carbon fibre data", entries)


def sections(runner: Runner) -> Iterator[Section]:
    yield from _simulation(runner)
    yield from _fibres(runner)

"""Deepthi (2020), chapter 5: R for TPGL and power Lindley variables that share ``alpha``."""

from collections.abc import Iterator

import jssr
from jssr._papers.comparison import Runner, Section, printed, row_of

TITLE = "Deepthi (2020): TPGL and power Lindley with a shared alpha"
REPLICATES = 1000

TPGL, PL = jssr.TPGL, jssr.PowerLindley
#: Each setting's strength and stress, and its printed R, R(1, 3) and R(2, 4).
SETTINGS = {
    "1": (TPGL(3, 5.5, 1.25), TPGL(3, 0.5, 2.5), "0.492 0.858 0.73"),
    "2": (TPGL(2.5, 4.5, 1.75), TPGL(2.5, 3, 1), "0.244 0.540 0.386"),
    "3": (TPGL(2, 2.5, 1.5), TPGL(2, 0.5, 1.5), "0.662 0.662 0.489"),
    "4": (TPGL(1.5, 6, 1), TPGL(1.5, 0.05, 2), "0.827 0.799 0.631"),
    "5": (TPGL(2.5, 5, 1.5), PL(2.5, 0.5), "0.353 0.257 0.153"),
    "6": (TPGL(3, 0.5, 2), PL(3, 1.5), "0.864 0.682 0.530"),
    "7": (TPGL(3.5, 2, 1.25), PL(3.5, 1.75), "0.454 0.823 0.687"),
    "8": (TPGL(2.75, 1, 2), PL(2.75, 2.25), "0.710 0.788 0.646"),
}
SIZES = [(10, 10), (15, 15), (15, 25), (25, 25), (25, 30), (30, 50), (50, 50)]
SYSTEMS = [jssr.SOutOfK(s, k) for s, k in [(1, 1), (1, 3), (2, 4)]]
#: For the jute data: the printed estimate and interval of R for each (s, k).
JUTE = {
    TPGL: {
        (1, 1): "0.2388 0.2110 0.2576",
        (1, 3): "0.7705 0.7103 0.8307",
        (2, 4): "0.6257 0.6067 0.6497",
        (3, 5): "0.5268 0.4758 0.5778",
    },
    PL: {
        (1, 1): "0.0117 0.0078 0.0156",
        (1, 3): "0.7712 0.7042 0.8382",
        (2, 4): "0.6253 0.5957 0.6549",
        (3, 5): "0.5253 0.4188 0.6318",
    },
}
#: The printed power Lindley fits: alpha, lam, then the K-S and A-D statistics with their p-values.
POWER_LINDLEY = {
    "strength": "0.954 0.0073 0.1005 0.8931 0.4573 0.7893",
    "stress": "0.889 0.011 0.1523 0.4457 0.7578 0.5112",
}


def _model(stress: type) -> jssr.Model:
    return jssr.Model(TPGL(), stress(), shared=["alpha"])


def _simulation(runner: Runner) -> Iterator[Section]:
    tables = {
        family: runner.study(
            _model(family),
            truths={
                name: pair[:2] for name, pair in SETTINGS.items() if isinstance(pair[1], family)
            },
            designs=[(jssr.SRS(n), jssr.SRS(m)) for n, m in SIZES],
            systems=SYSTEMS,
            intervals=["wald"],
        )
        for family in JUTE
    }
    truths, entries = [], []
    for name, (strength, stress, values) in SETTINGS.items():
        for system, text in zip(SYSTEMS, values.split(), strict=True):
            truths.append(
                runner.compare(
                    {"setting": name, "system": system},
                    text,
                    jssr.reliability(strength, stress, system),
                )
            )
    yield Section("Section 5.4: true values of R", truths)
    for paper in printed("deepthi"):
        labels = {"truth": paper["setting"], "system": f"SOutOfK({paper['s']}, {paper['k']})"}
        sizes = {name: int(paper[name]) for name in ("n_strength", "n_stress")}
        row = row_of(tables[type(SETTINGS[paper["setting"]][1])], **labels, **sizes)
        for name in ("mean", "bias", "mse", "coverage"):
            entries.append(
                runner.compare(
                    labels | sizes | {"quantity": name},
                    paper.get(name, "nan"),
                    row[name],
                    row[f"{name}_mcse"],
                )
            )
    yield Section(
        "Tables 5.1 to 5.16: maximum likelihood, and the coverage of its Wald interval", entries
    )


def _jute(runner: Runner) -> Iterator[Section]:
    jute, fits, estimates = jssr.datasets.load("jute"), [], []
    for side, values in POWER_LINDLEY.items():
        single_fit = jssr.fit_distribution(PL(), getattr(jute, side))
        checks = jssr.goodness_of_fit(single_fit, resamples=0).set_index("test")
        computed = {
            **single_fit.params,
            **{
                f"{test} {name}": checks.loc[test, name]
                for test in ("K-S", "A-D")
                for name in ("statistic", "classical_p_value")
            },
        }
        fits += [
            runner.compare({"sample": side, "quantity": name}, text, computed[name])
            for name, text in zip(computed, values.split(), strict=True)
        ]
    yield Section("Table 5.17: power Lindley fits to the jute data", fits)
    for family, systems in JUTE.items():
        fit = jssr.fit(_model(family), strength=jute.strength, stress=jute.stress)
        for (s, k), values in systems.items():
            system = jssr.SOutOfK(s, k)
            computed = {
                "R": fit.reliability(system),
                **fit.interval(system, method="wald")._asdict(),
            }
            labels = {"stress": family.__name__, "system": system}
            estimates += [
                runner.compare(labels | {"quantity": name}, text, computed[name])
                for name, text in zip(computed, values.split(), strict=True)
            ]
    yield Section(
        "Section 5.5 and table 5.18: R for the jute data, with its Wald interval", estimates
    )


def sections(runner: Runner) -> Iterator[Section]:
    yield from _simulation(runner)
    yield from _jute(runner)

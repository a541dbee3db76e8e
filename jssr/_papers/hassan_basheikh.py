"""Hassan and Basheikh: seven estimators of s-out-of-k reliability, for the exponentiated Pareto."""

from collections.abc import Iterator

import jssr
from jssr._papers.comparison import Runner, Section, printed, row_of

TITLE = "Hassan and Basheikh: seven estimators for the exponentiated Pareto"
REPLICATES = 5000

EP = jssr.ExponentiatedPareto
TRUTHS = {"1": (EP(1.5, 3), EP(0.5, 5)), "2": (EP(0.5, 5), EP(1.5, 3))}
SYSTEMS = [jssr.SOutOfK(s, k) for s, k in [(1, 3), (2, 3), (3, 3), (1, 1)]]
#: For each table, the printed R of each system.
TRUE_VALUES = {"1": "0.957 0.867 0.686 0.837", "2": "0.345 0.118 0.027 0.163"}
#: The paper's abbreviations, with jssr's names for the estimators.
CLASSICAL = {"MLE": "mle", "MME": "moments", "PCE": "percentile", "LSE": "lse", "WLSE": "wlse"}
LOSSES = {"BESL": jssr.SquaredError(), "BELL": jssr.Linex(1)}


def sections(runner: Runner) -> Iterator[Section]:
    bayes = [
        jssr.Bayes("lindley-mode", priors={"theta": jssr.Reciprocal()}, loss=loss, name=name)
        for name, loss in LOSSES.items()
    ]
    tables = {
        name: runner.study(
            jssr.Model(EP(lam=strength.lam), EP(lam=stress.lam)),
            truths=[(strength, stress)],
            designs=[(jssr.SRS(m), jssr.SRS(n)) for m in (10, 30, 50) for n in (10, 30, 50)],
            systems=SYSTEMS,
            estimators=[*CLASSICAL.values(), *bayes],
        )
        for name, (strength, stress) in TRUTHS.items()
    }
    truths = [
        runner.compare(
            {"table": name, "system": system}, text, jssr.reliability(*TRUTHS[name], system)
        )
        for name, values in TRUE_VALUES.items()
        for system, text in zip(SYSTEMS, values.split(), strict=True)
    ]
    yield Section("Tables 1 and 2: true values of R", truths)
    for group in (["MLE", "MME", "PCE", "BESL", "BELL"], ["LSE", "WLSE"]):
        entries = []
        for paper in printed("hassan_basheikh"):
            labels = {
                "system": f"SOutOfK({paper['s']}, {paper['k']})",
                **{name: int(paper[name]) for name in ("n_strength", "n_stress")},
            }
            for estimator in group:
                table, name = tables[paper["table"]], paper["quantity"]
                row = row_of(table, estimator=CLASSICAL.get(estimator, estimator), **labels)
                entry = {
                    "table": paper["table"],
                    **labels,
                    "estimator": estimator,
                    "quantity": name,
                }
                entries.append(
                    runner.compare(entry, paper[estimator], abs(row[name]), row[f"{name}_mcse"])
                )
        yield Section(f"Tables 1 and 2: absolute bias and MSE of {', '.join(group)}", entries)

"""Sharma, Singh and Rathi: four estimators of R for Weibulls truncated from below."""

from collections.abc import Iterator

from numpyro.distributions import InverseGamma

import jssr
from jssr._papers.comparison import Runner, Section, printed, row_of

TITLE = (
    "Sharma, Singh and Rathi: Weibulls truncated at a guaranteed strength and an at-least stress"
)
REPLICATES = 1000  # the paper does not state its own

#: The paper gives only the prior means, 4.5 and 2.
PRIORS = {"strength.theta": InverseGamma(3, 9), "stress.theta": InverseGamma(3, 4)}
ESTIMATORS = [
    "mle",
    "umvue",
    *(jssr.Bayes(method, priors=PRIORS) for method in ("quadrature", "lindley")),
]


def sections(runner: Runner) -> Iterator[Section]:
    tables, truths, entries = {}, [], []
    for paper in printed("sharma_singh_rathi"):
        labels = {name: float(paper[name]) for name in ("strength_limit", "stress_limit")}
        limits = tuple(labels.values())
        if limits not in tables:
            strength, stress = (
                jssr.Truncated(jssr.WeibullTheta(c=0.5), lower=limit) for limit in limits
            )
            tables[limits] = runner.study(
                jssr.Model(strength, stress),
                truths=[(strength.replace(theta=4.5), stress.replace(theta=2))],
                designs=[(jssr.SRS(30), jssr.SRS(30))],
                estimators=ESTIMATORS,
            )
        truths.append(runner.compare(labels, paper["true_r"], tables[limits].true_r[0]))
        for estimator in tables[limits].estimator:
            row = row_of(tables[limits], estimator=estimator)
            for name in ("mean", "mse"):
                entry = labels | {"estimator": estimator, "quantity": name}
                entries.append(
                    runner.compare(
                        entry, paper[f"{name}_{estimator}"], row[name], row[f"{name}_mcse"]
                    )
                )
    yield Section("Tables 5.1 and 5.2: true values of R", truths)
    yield Section("Tables 5.1 and 5.2: the four estimators", entries)

"""What ``--checks`` adds: goodness of fit, and tests of shared parameters and of independence."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jssr
from jssr._api.display import Paragraph, TextTable
from jssr._api.formatting import number
from jssr._cli.estimation import Estimation
from jssr._cli.parsing import is_given
from jssr._study.estimators.problem import AnyFit

#: Unless ``--resamples`` is given, long samples get fewer resamples, to bound the time: about this
#: many simulated values in all, but at least enough resamples for p-values in steps of 1/200.
_MOST_VALUES, _FEWEST_RESAMPLES = 2 * 10**7, 199
#: The conventional level of the goodness-of-fit tests. The verdicts quote it as 5%.
_SIGNIFICANCE = 0.05


@dataclass
class OutputSection:
    """A part of the output: what is shown of it, and its keys in the JSON."""

    paragraphs: list[Paragraph] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)


def _verdicts(tests: Any) -> Iterator[str]:
    """A sentence on each sample's fit.

    The fit is called bad, with a warning, if the smallest p-value is significant after Bonferroni's
    correction: multiplied by the number of tests.
    """
    for sample, p in tests.dropna(subset="p_value").groupby("sample", sort=False).p_value:
        if p.min() * len(p) < _SIGNIFICANCE:
            yield (verdict := f"The family fits the {sample} badly.")
            warnings.warn(
                f"{verdict} Compare others with jssr rank.", jssr.JssrWarning, stacklevel=1
            )
        elif p.min() < _SIGNIFICANCE:
            yield f"There is some evidence against the family for the {sample}."
        else:
            yield f"No test at 5% rejects the family for the {sample}."


def _goodness(fit: AnyFit, estimation: Estimation) -> OutputSection:
    """Goodness-of-fit tests, with bootstrap p-values."""
    options, count = estimation.options, estimation.options.resamples
    if not is_given(options, "resamples"):
        count = min(count, max(_FEWEST_RESAMPLES, _MOST_VALUES // int(fit._observations[0])))
    tests = jssr.goodness_of_fit(fit, resamples=count, seed=options.seed)
    header = ("sample", "test", "statistic", "p", "classical p")
    rows = [
        (*row[:2], *(number(round(value, 4)) for value in row[2:]))
        for row in tests.itertuples(index=False)
    ]
    method = (
        f"p allows for the estimated parameters, by a bootstrap of {count} resamples. The "
        "classical p, which papers print, does not and is too large."
    )
    return OutputSection(
        [TextTable([header, *rows], 2), "", *_verdicts(tests), method],
        {"goodness_of_fit": tests.to_dict("records")},
    )


def _criteria(fit: AnyFit, _: Estimation) -> OutputSection:
    return OutputSection(
        [f"Fit by {fit.method}: AIC {fit.aic:.2f}, AICc {fit.aicc:.2f}, BIC {fit.bic:.2f}."]
    )


def _sharing(fit: AnyFit, estimation: Estimation) -> OutputSection:
    """The likelihood-ratio test of shared parameters against separate ones."""
    if not isinstance(fit, jssr.Fit) or not fit.model.shared or fit.method != "mle":
        return OutputSection()
    full = jssr.fit(replace(fit.model, shared=()), **estimation.problem.samples)
    test = jssr.likelihood_ratio_test(fit, full)
    line = (
        f"Likelihood-ratio test of sharing {', '.join(fit.model.shared)}: {test.statistic:.3f} on "
        f"{test.df} df, p = {test.p_value:.4g}."
    )
    return OutputSection([line], {"likelihood_ratio": test._asdict()})


def _independence(fit: AnyFit, estimation: Estimation) -> OutputSection:
    """Kendall's tau of the fitted copula and, where the data allow, of the pairs, with its test."""
    if not isinstance(fit, jssr.Fit) or fit.copula is None:
        return OutputSection()
    samples, fitted = estimation.problem.samples, float(fit.copula.kendall_tau())
    lines: list[Paragraph] = [f"Kendall's tau is {fitted:.3f} for the fitted copula."]
    record = {"fitted_tau": fitted}
    if all(rows.representative for rows in fit._fits.samples):
        tau, p = jssr.kendall_tau(**samples)
        lines.append(f"For the pairs it is {tau:.3f}; its test of independence has p = {p:.4g}.")
        record |= {"tau": tau, "p_value": p}
    return OutputSection(lines, {"dependence": record})


_CHECKS: list[Callable[[AnyFit, Estimation], OutputSection]] = [
    _goodness,
    _criteria,
    _sharing,
    _independence,
]


def _incomplete(error: jssr.JssrError) -> None:
    warnings.warn(f"The checks are incomplete. {error}", jssr.JssrWarning, stacklevel=1)


def checked(estimation: Estimation) -> tuple[AnyFit | None, OutputSection]:
    """The fit and its checks. A check that fails to run is a warning: the estimate stands."""
    section = OutputSection()
    try:
        fit = estimation.fit
    except jssr.JssrError as error:
        _incomplete(error)
        return None, section
    for check in _CHECKS:
        try:
            result = check(fit, estimation)
        except jssr.JssrError as error:
            _incomplete(error)
        else:
            section.paragraphs += result.paragraphs
            section.record |= result.record
    return fit, section

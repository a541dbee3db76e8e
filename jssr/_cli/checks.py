"""What ``--checks`` adds: goodness of fit, and tests of shared parameters and of independence."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jssr
from jssr._api.display import Paragraph, TextTable
from jssr._api.formatting import number
from jssr._cli.estimators import AnyFit, Estimator
from jssr._cli.parsing import is_given

#: Unless ``--resamples`` is given, long samples get fewer: about so many values in all, or so many.
_MOST_VALUES, _FEWEST = 2 * 10**7, 199


@dataclass
class Section:
    """A part of the output: what is shown of it, and its keys in the JSON."""

    paragraphs: list[Paragraph] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)


def _verdicts(tests: Any) -> Iterator[str]:
    """Each sample's least p-value counts times the number of tests, as Bonferroni has it."""
    for sample, p in tests.dropna(subset="p_value").groupby("sample", sort=False).p_value:
        if p.min() * len(p) < 0.05:
            yield (verdict := f"The family fits the {sample} badly.")
            warnings.warn(
                f"{verdict} Compare others with jssr rank.", jssr.JssrWarning, stacklevel=1
            )
        elif p.min() < 0.05:
            yield f"There is some evidence against the family for the {sample}."
        else:
            yield f"No test at 5% rejects the family for the {sample}."


def _goodness(fit: AnyFit, estimator: Estimator) -> Section:
    options, count = estimator.options, estimator.options.resamples
    if not is_given(options, "resamples"):
        count = min(count, max(_FEWEST, _MOST_VALUES // int(fit._size[0])))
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
    return Section(
        [TextTable([header, *rows], 2), "", *_verdicts(tests), method],
        {"goodness_of_fit": tests.to_dict("records")},
    )


def _criteria(fit: AnyFit, _: Estimator) -> Section:
    return Section(
        [f"Fit by {fit.method}: AIC {fit.aic:.2f}, AICc {fit.aicc:.2f}, BIC {fit.bic:.2f}."]
    )


def _sharing(fit: AnyFit, estimator: Estimator) -> Section:
    if not isinstance(fit, jssr.Fit) or not fit.model.shared or fit.method != "mle":
        return Section()
    full = jssr.fit(replace(fit.model, shared=()), **estimator.problem.samples)
    test = jssr.likelihood_ratio_test(fit, full)
    line = (
        f"Likelihood-ratio test of sharing {', '.join(fit.model.shared)}: {test.statistic:.3f} on "
        f"{test.df} df, p = {test.p_value:.4g}."
    )
    return Section([line], {"likelihood_ratio": test._asdict()})


def _independence(fit: AnyFit, estimator: Estimator) -> Section:
    if not isinstance(fit, jssr.Fit) or fit.copula is None:
        return Section()
    samples, fitted = estimator.problem.samples, float(fit.copula.kendall_tau())
    lines: list[Paragraph] = [f"Kendall's tau is {fitted:.3f} for the fitted copula."]
    record = {"fitted_tau": fitted}
    if all(rows.representative for rows in fit._fits.seen):
        tau, p = jssr.kendall_tau(**samples)
        lines.append(f"For the pairs it is {tau:.3f}; its test of independence has p = {p:.4g}.")
        record |= {"tau": tau, "p_value": p}
    return Section(lines, {"dependence": record})


_CHECKS: list[Callable[[AnyFit, Estimator], Section]] = [
    _goodness,
    _criteria,
    _sharing,
    _independence,
]


def _incomplete(error: jssr.JssrError) -> None:
    warnings.warn(f"The checks are incomplete. {error}", jssr.JssrWarning, stacklevel=1)


def checked(estimator: Estimator) -> tuple[AnyFit | None, Section]:
    """The fit, and the checks of it. One that cannot be made is a warning: the estimate stands."""
    section = Section()
    try:
        fit = estimator.fit
    except jssr.JssrError as error:
        _incomplete(error)
        return None, section
    for check in _CHECKS:
        try:
            own = check(fit, estimator)
        except jssr.JssrError as error:
            _incomplete(error)
        else:
            section.paragraphs += own.paragraphs
            section.record |= own.record
    return fit, section

"""The plots of a report, each with its caption. None shows an estimate but the report's own."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jssr
from jssr import plot
from jssr._cli.findings import Findings
from jssr._model.systems import SINGLE, as_target
from jssr.plot._common import COLOURS, in_unit, legend, mark
from jssr.plot._fitted import AnyFit, fitted_samples

#: Below this failure probability, plots show it in place of R, whose values would crowd near 1.
_SMALL_FAILURE = 0.05


class Figure(NamedTuple):
    draw: Callable[..., Any]
    caption: str


def _with_bounds(findings: Findings, draw: Callable[..., Any], ax: Any) -> None:
    """A plot of the main quantity, with the bounds that head the report."""
    quantity, unit = findings.main.quantity, findings.data.unit
    failure = quantity.is_probability and findings.failure < _SMALL_FAILURE
    draw(system=quantity.target, level=None, failure=failure, ax=ax)
    if not failure:
        ax.set_xlabel(in_unit(quantity.name, quantity.unit_in(unit)))
    if (lower := findings.lower) is not None:
        x = findings.most_failure if failure else lower.ends.lower
        shown = f"at most {x:.4g}" if failure else quantity.words(lower.ends, "lower", unit)
        mark(ax, x, f"{100 * lower.level:g}% bound ({lower.method}): {shown}", COLOURS[1])
        legend(ax)


def of_the_answer(findings: Findings) -> Iterator[Figure]:
    """The plots that head the report: the fitted model, and the profile or the posterior."""
    fit, result, unit = findings.fit, findings.estimation.result, findings.data.unit
    name, target = findings.main.quantity.name, as_target(findings.main.quantity.target)
    if isinstance(fit, jssr.Fit) and findings.estimation.estimator.plugs_in and fit._is_pair:
        single = "" if target == SINGLE else " for one component under one load"
        if fit.copula is None:
            yield Figure(
                partial(plot.interference, fit, unit=unit),
                "The fitted densities. The shaded curve shows where failures occur, and its "
                f"integral is the probability of failure{single}.",
            )
        else:
            yield Figure(
                partial(plot.pairs, fit, unit=unit),
                f"The pairs over the fitted contours, and the probability of failure{single}.",
            )
    if isinstance(result, jssr.Posterior):
        if findings.lower is not None:
            draw = partial(_with_bounds, findings, partial(plot.posterior, result))
            yield Figure(draw, f"The posterior distribution, and the bound on {name}.")
    elif fit is not None and findings.estimation.estimator.plugs_in and fit.method == "mle":
        draw = partial(_with_bounds, findings, partial(plot.profile, fit))
        yield Figure(draw, f"How well each value explains the data, and the bound on {name}.")


def of_the_fit(fit: AnyFit, level: float, unit: str | None) -> Iterator[Figure]:
    """The diagnostic plots of a fit."""
    for fitted in (sample for sample in fitted_samples(fit, None) if sample.rows.sizes[0]):
        tail = "high" if fitted.label.startswith("stress") else "low"
        yield Figure(
            partial(plot.paper, fit, fitted.label, level=level, unit=unit),
            f"The {fitted.label} on probability paper. Points along the line mean a good fit; the "
            f"{tail} values matter most. The band is for the line, not for the points.",
        )
    captions = {
        plot.cdf: "The fitted distribution functions over those of the data.",
        plot.histogram: "The fitted densities over histograms.",
        plot.hazard: "The fitted hazard rates.",
    }
    for draw, caption in captions.items():
        yield Figure(partial(draw, fit, unit=unit), caption)
    yield Figure(
        partial(plot.ttt, fit),
        "Total time on test: above the diagonal for a rising hazard, below it for a falling one.",
    )

"""``jssr rank --copula``: which dependence suits paired rows, given each side's best family."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jssr
from jssr._api.display import TextTable
from jssr._api.ranking import ranked_families
from jssr._cli.answers import Quantity
from jssr._cli.checks import OutputSection


def _margins(ranking: jssr.Ranking, known: Mapping[str, Any]) -> list[Any]:
    """Each side's known distribution, or else its best-ranked family."""
    best = ranking.table.groupby("sample").family.first()
    return [
        known[side] if side in known else ranking.fits[side][best[side]]._fits.space.margins[0]
        for side in ("strength", "stress")
    ]


def compare_copulas(
    samples: Mapping[str, Any],
    known: Mapping[str, Any],
    families: Sequence[jssr.Distribution] | None,
    copulas: Sequence[jssr.Copula],
    quantity: Quantity,
    unit: str | None,
    **interval: Any,
) -> OutputSection:
    """Fit each copula, and independence, with the best margins, and list them by AICc.

    ``interval`` has the options of ``Fit.interval``. No R is given for pairs of families.
    """
    table, fits, _ = ranked_families(**{**samples, **known}, families=families, progress=None)
    ranking = jssr.Ranking(table, table[:0], fits)
    margins = _margins(ranking, known)
    records: list[dict[str, Any]] = []
    for copula in (None, *copulas):
        name = "independent" if copula is None else repr(copula).removesuffix("()")
        try:
            fit = jssr.fit(jssr.Model(*margins, copula=copula), **samples)
            ends = fit.interval(quantity.target, **interval)
        except jssr.FitError as error:
            warnings.warn(f"{name} is left out. {error}", jssr.JssrWarning, stacklevel=1)
            continue
        tau = 0.0 if copula is None else float(fit.copula.kendall_tau())
        entry = {"copula": name, "status": fit.status, "loglik": fit.loglik, "aicc": fit.aicc}
        entry |= {"tau": tau, "estimate": fit.estimate(quantity.target)}
        records.append(entry | {"interval": ends, "interval_method": ends.method})
    records.sort(key=lambda entry: entry["aicc"])
    rows = [
        (
            entry["copula"],
            entry["status"],
            *(f"{entry[key]:.2f}" for key in ("loglik", "aicc", "tau")),
            quantity.shown(entry["estimate"], unit),
            quantity.words(entry["interval"], interval["side"], unit),
            entry["interval_method"],
        )
        for entry in records
    ]
    level = f"{100 * interval['level']:g}% interval"
    table = TextTable(
        [("copula", "status", "loglik", "AICc", "tau", quantity.name, level, "by"), *rows], 2
    )
    title = f"With the strength {margins[0]!r} and the stress {margins[1]!r}:"
    record = {"families": ranking.table.to_dict("records"), "pairs": [], "copulas": records}
    return OutputSection([*ranking._paragraphs(), "", title, table], record)

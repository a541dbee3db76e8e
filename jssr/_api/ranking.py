"""``rank``: every suitable family fitted to each side, and how much the choice matters to R."""

import itertools
import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.display import Displayed, Paragraph, TextTable
from jssr._api.fitting import analyse, distribution_space
from jssr._api.formatting import number, probability
from jssr._api.progress import progress_bar
from jssr._api.reliability import failure_probability, reliability
from jssr._api.results import DistributionFit
from jssr._errors import FitError, InputError, JssrError, JssrWarning
from jssr._families.base import Distribution
from jssr._families.catalogue import FAMILIES
from jssr._families.wrappers import require_distribution
from jssr._model.systems import System, as_system
from jssr._numerics.batching import in_this_context, workers
from jssr._numerics.compiling import for_brief_use
from jssr._samples.faults import Domain, value_faults
from jssr._samples.inputs import as_rows

if TYPE_CHECKING:
    import pandas as pd

#: A family within this much of the best AICc is plausible.
PLAUSIBLE = 4.0
#: Each pair of families is compiled anew, so beyond this many not all are tried.
_MOST_PAIRS = 12
_SIDES = ("strength", "stress")


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Displayed):
    """What ``rank`` returns: families ranked by AICc, and R for pairs of the plausible ones.

    Attributes:
        table: A row for each sample and family, best first. ``delta`` is its AICc less the least,
            ``weight`` its share of the sum of ``exp(-delta / 2)``, and ``plausible`` whether
            ``delta`` is at most 4. ``note`` says why a family was not ranked.
        pairs: R and 1 - R for pairs of plausible families, the best first. If there are over 12,
            only each with the other side's best, and the two most extreme.
        fits: For ``"strength"`` and ``"stress"``, the fits by the name of the family.
    """

    table: "pd.DataFrame"
    pairs: "pd.DataFrame"
    fits: dict[str, dict[str, DistributionFit]]

    def _paragraphs(self) -> list[Paragraph]:
        lines: list[Paragraph] = []
        for side, rows in self.table.groupby("sample", sort=False):
            done = rows[rows.note == ""]
            cells = [
                (
                    r.family,
                    r.status,
                    *(f"{v:.2f}" for v in (r.loglik, r.aicc, r.bic, r.delta, r.weight)),
                    "yes" if r.plausible else "",
                )
                for r in done.itertuples()
            ]
            lines += [
                f"{side}:",
                TextTable(
                    [
                        (
                            "family",
                            "status",
                            "loglik",
                            "AICc",
                            "BIC",
                            "delta",
                            "weight",
                            "plausible",
                        ),
                        *cells,
                    ],
                    left=2,
                ),
            ]
            lines += [
                *(
                    f"  {r.family} was not ranked: {r.note}"
                    for r in rows[rows.note != ""].itertuples()
                ),
                "",
            ]
        pairs = self.pairs.dropna()
        cells = [
            (r.strength, r.stress, probability(r.reliability), number(r.failure_probability))
            for r in self.pairs.itertuples()
        ]
        low, high = probability(pairs.reliability.min()), probability(pairs.reliability.max())
        lines += [
            TextTable([("strength", "stress", "R", "1 - R"), *cells], left=2),
            "",
            f"Among the plausible families, R runs from {low} to {high}.",
        ]
        return lines


def _name(dist: Distribution) -> str:
    return repr(dist).removesuffix("()")


def _attempt(side: str, sample: Any, dist: Distribution) -> DistributionFit | str:
    """A fit, or why there is none: one family's failure, even a bug in its code, stops no other."""
    try:
        fit = DistributionFit(analyse(distribution_space(dist), {side: sample}, False))
    except Exception as error:
        reason = (
            str(error).removeprefix("sample: ") if isinstance(error, JssrError) else repr(error)
        )
        return reason.partition(". ")[0].rstrip(".") + "."
    return (
        fit
        if math.isfinite(fit.aicc)
        else f"There are too few values for {len(fit.params)} parameters."
    )


def _ranked(side: str, found: dict[str, DistributionFit | str]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {"family": name, "status": "failed", "note": fit}
        if isinstance(fit, str)
        else {
            "family": name,
            "note": "",
            "n_params": len(fit.params),
            **{key: getattr(fit, key) for key in ("status", "loglik", "aic", "aicc", "bic")},
        }
        for name, fit in found.items()
    ]
    if all(row["note"] for row in rows):
        raise FitError(f"{side}: no family could be ranked. {rows[0]['family']}: {rows[0]['note']}")
    frame = pd.DataFrame(rows).sort_values("aicc", kind="stable").assign(sample=side)
    delta = frame.aicc - frame.aicc.min()
    frame = frame.assign(
        delta=delta,
        weight=np.exp(-delta / 2) / np.exp(-delta / 2).sum(),
        plausible=delta <= PLAUSIBLE,
    )
    return frame[
        [
            "sample",
            "family",
            "status",
            "n_params",
            "loglik",
            "aic",
            "aicc",
            "bic",
            "delta",
            "weight",
            "plausible",
            "note",
        ]
    ]


def _pairs(
    fits: dict[str, dict[str, DistributionFit]], ranked: "pd.DataFrame", system: System
) -> "pd.DataFrame":
    import pandas as pd

    def row(pair: tuple[str, str]) -> tuple[Any, ...]:
        dists = [fits[side][name].distribution for side, name in zip(_SIDES, pair, strict=True)]
        try:
            with for_brief_use():
                return (
                    *pair,
                    reliability(dists[0], dists[1], system),
                    failure_probability(dists[0], dists[1], system),
                )
        except FitError as error:
            warnings.warn(f"{' with '.join(pair)}: {error}", JssrWarning, stacklevel=2)
            return *pair, np.nan, np.nan

    strengths, stresses = (
        list(ranked.family[(ranked["sample"] == side) & ranked.plausible]) for side in _SIDES
    )
    every = list(itertools.product(strengths, stresses))
    few = len(every) <= _MOST_PAIRS
    tried = [pair for pair in every if few or pair[0] == strengths[0] or pair[1] == stresses[0]]
    with ThreadPoolExecutor(workers()) as pool:
        found = dict(zip(tried, pool.map(in_this_context(row), tried), strict=True))
    for extreme in (min, max):
        strength = extreme(strengths, key=lambda name: found[name, stresses[0]][3])
        stress = extreme(stresses, key=lambda name: found[strengths[0], name][3])
        found[strength, stress] = row((strength, stress))
    return pd.DataFrame(found.values(), columns=[*_SIDES, "reliability", "failure_probability"])


def rank(
    *,
    strength: Any,
    stress: Any,
    families: Sequence[Distribution] | None = None,
    system: System | None = None,
    progress: bool | None = None,
) -> Ranking:
    """Fit families to each side by maximum likelihood, rank them, and compare their values of R.

    Args:
        strength: Any array-like or sample object.
        stress: Likewise.
        families: Those to try, with the parameters to estimate left out. By default, every built-in
            family but ``WeibullTheta``, which is ``Weibull`` again, and ``NewGeneralizedPareto``,
            whose free threshold gives it an unfair likelihood.
        system: A system of like components. With none, one component.
        progress: Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns:
        The ranking. A family that cannot be fitted is listed with the reason.

    Raises:
        InputError: The data, the list of families or the system cannot be used.
        FitError: No family could be ranked on one side.

    Examples:
        >>> jute, families = jssr.datasets.load("jute"), [jssr.Exponential(), jssr.Weibull()]
        >>> ranking = jssr.rank(strength=jute.strength, stress=jute.stress, families=families)
        >>> ranking.table.family[0]
        'Weibull'
    """
    import pandas as pd

    if families is None:
        families = [
            family()
            for name, family in FAMILIES.items()
            if name not in ("WeibullTheta", "NewGeneralizedPareto")
        ]
    families = [require_distribution("Each of families", dist) for dist in families]
    dists = {_name(dist): dist for dist in families}
    samples, system = {"strength": strength, "stress": stress}, as_system(system)
    system._diagram(1, 1)
    if not dists:
        raise InputError("families is empty. Leave it out to try them all.")
    for side, rows in zip(samples, as_rows(samples, False), strict=True):
        for fault in value_faults(rows, Domain("any family", -math.inf, math.inf, bool)):
            if fault.rows[0]:
                raise InputError(f"{side}: {fault.describe(0)}")

    def both_sides(dist: Distribution) -> list[DistributionFit | str]:
        with for_brief_use():
            return [_attempt(side, sample, dist) for side, sample in samples.items()]

    found: dict[str, dict[str, DistributionFit | str]] = {side: {} for side in _SIDES}
    with (
        progress_bar(len(dists), progress, " families") as bar,
        ThreadPoolExecutor(workers()) as pool,
    ):
        for name, results in zip(
            dists, pool.map(in_this_context(both_sides), dists.values()), strict=True
        ):
            found["strength"][name], found["stress"][name] = results
            bar.update()
    ranked = pd.concat([_ranked(side, found[side]) for side in _SIDES], ignore_index=True)
    fits = {
        side: {name: fit for name, fit in own.items() if not isinstance(fit, str)}
        for side, own in found.items()
    }
    return Ranking(ranked, _pairs(fits, ranked, system), fits)

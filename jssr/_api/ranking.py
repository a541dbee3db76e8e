"""``rank``: every suitable family fitted to each side, and how much the choice matters to R."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.candidates import Candidate
from jssr._api.cautions import warn_if_paired
from jssr._api.display import Displayed, Paragraph, TextTable
from jssr._api.fitting import analyse, distribution_space
from jssr._api.formatting import number, probability
from jssr._api.plausible import Plausible
from jssr._api.progress import progress_bar
from jssr._api.results import DistributionFit
from jssr._errors import FitError, InputError, JssrError
from jssr._families.base import Distribution
from jssr._families.catalogue import FAMILIES
from jssr._families.fixed import as_side, is_fixed
from jssr._families.wrappers import require_distribution
from jssr._inference.bounds import Interval
from jssr._inference.intervals import IntervalMethod, as_interval_method
from jssr._model.systems import SINGLE, System, as_system, as_target
from jssr._model.targets import Target
from jssr._runtime.batching import in_this_context, workers
from jssr._runtime.compiling import for_brief_use
from jssr._samples.faults import check_values
from jssr._samples.inputs import as_rows

if TYPE_CHECKING:
    import pandas as pd

#: A family within this much of the best AICc is plausible. Burnham and Anderson (2002) give models
#: 4 to 7 from the best considerably less support.
PLAUSIBLE = 4.0
_SIDES = ("strength", "stress")


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Displayed):
    """What ``rank`` returns: families ranked by AICc, and R for pairs of the plausible ones.

    Attributes:
        table: A row for each sample and family, best first. ``delta`` is its AICc less the least,
            ``weight`` its share of the sum of ``exp(-delta / 2)``, and ``plausible`` whether
            ``delta`` is at most 4. ``note`` says why a family was not ranked.
        pairs: R and 1 - R for pairs of plausible families, the best first. If there are over 12,
            only each with the other side's best, and the two extremes of all. Empty for one sample.
        fits: For ``"strength"`` and ``"stress"``, the fits by the name of the family.
    """

    table: "pd.DataFrame"
    pairs: "pd.DataFrame"
    fits: dict[str, dict[str, DistributionFit]]
    _plausible: Plausible | None = None
    _system: System = SINGLE

    def interval(
        self,
        system: Target | None = None,
        *,
        method: str | IntervalMethod = "logit",
        level: float = 0.95,
        side: str = "two-sided",
        failure: bool = False,
        resamples: int = 2000,
        seed: int = 0,
    ) -> Interval:
        """An interval that allows for the choice of family: the outermost of the plausible ones.

        Every plausible pair counts. Where the delta method fails, because a fit is near a boundary
        or the target near a peak, the pair's bound is the profile likelihood's. It cannot allow for
        a tail that none of the candidates has.

        Args:
            system: A system or another target. With none, the system that ``rank`` was given. A
                ranking of one sample needs a target such as ``Quantile(0.1)``.
            method: As for a fit's ``interval``, which also describes the other options. Any but
                ``"logit"`` is applied to the three pairs whose default bounds are outermost, and to
                any other that it might move beyond them.
            level: The confidence level.
            side: ``"two-sided"``, ``"lower"`` or ``"upper"``.
            failure: Give the interval for 1 - R instead.
            resamples: For a method that resamples, how many.
            seed: For the resamples.

        Returns:
            The two bounds. Its ``families`` says which strength and stress set each.

        Raises:
            InputError: An option or the target does not apply.
            FitError: No plausible family gives an interval.

        Warns:
            ExtrapolationWarning: By the best families, a probability rests on tails far beyond the
                data.

        Examples:
            >>> jute, families = jssr.datasets.load("jute"), [jssr.Exponential(), jssr.Weibull()]
            >>> jssr.rank(strength=jute.strength, stress=100, families=families).interval(
            ...     side="lower"
            ... ).families
            (('Weibull', '100'), None)
        """
        if self._plausible is None:
            raise InputError("This ranking has no data. Use the one that jssr.rank returns.")
        chosen = as_interval_method(method)
        options = {"method": chosen, "level": level, "side": side, "failure": failure}
        target = self._system if system is None else as_target(system)
        return self._plausible.interval(target, options | {"resamples": resamples, "seed": seed})

    def _families(self) -> list[Paragraph]:
        lines: list[Paragraph] = []
        header = ("family", "status", "loglik", "AICc", "BIC", "delta", "weight", "plausible")
        for side, rows in self.table.groupby("sample", sort=False):
            cells = [
                (
                    row.family,
                    row.status,
                    *(f"{v:.2f}" for v in (row.loglik, row.aicc, row.bic, row.delta, row.weight)),
                    "yes" if row.plausible else "",
                )
                for row in rows[rows.note == ""].itertuples()
            ]
            failed = rows[rows.note != ""].itertuples()
            lines += [f"{side}:", TextTable([header, *cells], left=2)]
            lines += [*(f"  {row.family} was not ranked: {row.note}" for row in failed), ""]
        return lines

    def _paragraphs(self) -> list[Paragraph]:
        if self.pairs.empty:
            return self._families()[:-1]
        pairs = self.pairs.dropna()
        cells = [
            (
                row.strength,
                row.stress,
                probability(row.reliability),
                number(row.failure_probability),
            )
            for row in self.pairs.itertuples()
        ]
        low, high = probability(pairs.reliability.min()), probability(pairs.reliability.max())
        return [
            *self._families(),
            TextTable([("strength", "stress", "R", "1 - R"), *cells], left=2),
            "",
            f"Among the plausible families, R runs from {low} to {high}.",
        ]


def default_families() -> list[Distribution]:
    """The built-in families, except ``WeibullTheta`` and ``NewGeneralizedPareto``.

    The first is the Weibull again. The second's free threshold gives it an unfair likelihood.
    """
    unranked = ("WeibullTheta", "NewGeneralizedPareto")
    return [family() for name, family in FAMILIES.items() if name not in unranked]


def _name(dist: Distribution) -> str:
    return repr(dist).removesuffix("()")


def _try_fit(side: str, sample: Any, dist: Distribution) -> DistributionFit | str:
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


def _ranking_table(side: str, outcomes: dict[str, DistributionFit | str]) -> "pd.DataFrame":
    """One side's families in order of AICc, with their Akaike weights. Failures come last."""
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
        for name, fit in outcomes.items()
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


def _known_side(side: str, value: Any) -> Candidate | None:
    """The one candidate for a side that is a distribution or a number; ``None`` for a sample."""
    if not isinstance(value, Distribution) and not (is_fixed(value) and np.ndim(value) == 0):
        return None
    dist = as_side(side, value)
    dist._require_known(f"A {side} that is not a sample")
    return Candidate(_name(dist), value)


def _fit_all(
    samples: dict[str, Any], dists: dict[str, Distribution], progress: bool | None
) -> dict[str, dict[str, DistributionFit | str]]:
    """By side and family, the fit or the reason for its failure. Families run in threads."""

    def fit_each_side(dist: Distribution) -> list[DistributionFit | str]:
        with for_brief_use():
            return [_try_fit(side, sample, dist) for side, sample in samples.items()]

    outcomes: dict[str, dict[str, DistributionFit | str]] = {side: {} for side in samples}
    with (
        progress_bar(len(dists), progress, " families") as bar,
        ThreadPoolExecutor(workers()) as pool,
    ):
        results = pool.map(in_this_context(fit_each_side), dists.values())
        for name, fits in zip(dists, results, strict=True):
            for side, fit in zip(samples, fits, strict=True):
                outcomes[side][name] = fit
            bar.update()
    return outcomes


def rank(
    *,
    strength: Any = None,
    stress: Any = None,
    families: Sequence[Distribution] | None = None,
    system: System | None = None,
    progress: bool | None = None,
) -> Ranking:
    """Fit families to each side by maximum likelihood, rank them, and compare their values of R.

    R is for independent samples. For pairs, take each side's family from the ranking's ``table``,
    and fit a ``Model`` with a copula.

    Args:
        strength: Any array-like or sample object; or, if that side is known, a distribution or a
            number.
        stress: Likewise. Leave one side out to rank the families of the other alone.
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

    Warns:
        JssrWarning: The samples' rank correlation shows that they are pairs.
        ExtrapolationWarning: By the best families, R rests on tails far beyond the data.

    Examples:
        >>> jute, families = jssr.datasets.load("jute"), [jssr.Exponential(), jssr.Weibull()]
        >>> ranking = jssr.rank(strength=jute.strength, stress=jute.stress, families=families)
        >>> ranking.table.family[0]
        'Weibull'
    """
    system = as_system(system)
    system._diagram(1, 1)
    table, fits, plausible = ranked_families(strength, stress, families, progress)
    remedy = "Use jssr rank --copula, or fit the best families in a Model with a copula."
    warn_if_paired(as_rows(plausible.samples, False), "The ranking", remedy)
    return Ranking(table, plausible.estimates(system), fits, plausible, system)


def ranked_families(
    strength: Any, stress: Any, families: Sequence[Distribution] | None, progress: bool | None
) -> tuple["pd.DataFrame", dict[str, dict[str, DistributionFit]], Plausible]:
    """The part of ``rank`` that takes each side by itself, and so holds for pairs too."""
    import pandas as pd

    families = default_families() if families is None else families
    families = [require_distribution("Each of families", dist) for dist in families]
    dists = {_name(dist): dist for dist in families}
    if not dists:
        raise InputError("families is empty. Leave it out to try them all.")
    sides = {
        side: value
        for side, value in zip(_SIDES, (strength, stress), strict=True)
        if value is not None
    }
    known = {side: candidate for side in sides if (candidate := _known_side(side, sides[side]))}
    samples = {side: value for side, value in sides.items() if side not in known}
    if not samples:
        raise InputError("rank needs a sample of strengths, of stresses, or of both.")
    for side, rows in zip(samples, as_rows(samples, False), strict=True):
        check_values(side, rows)

    outcomes = _fit_all(samples, dists, progress)
    ranked = pd.concat(
        [_ranking_table(side, outcomes[side]) for side in samples], ignore_index=True
    )
    fits = {
        side: {name: fit for name, fit in by_family.items() if not isinstance(fit, str)}
        for side, by_family in outcomes.items()
    }

    def candidates(side: str) -> list[Candidate]:
        if side in known:
            return [known[side]]
        names = ranked.family[(ranked["sample"] == side) & ranked.plausible]
        return [Candidate(name, dists[name], fits[side][name]) for name in names]

    return ranked, fits, Plausible(samples, [candidates(side) for side in sides])

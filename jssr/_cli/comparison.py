"""How much a quantity depends on the family, for ``jssr rank`` and ``jssr fit --compare``."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jssr
from jssr._api.display import Paragraph, TextTable
from jssr._cli.answers import Quantity
from jssr._files.spec import name_or_object
from jssr._model.systems import Reliability, as_target


class Comparison(NamedTuple):
    """A ranking of families, with an interval that allows for the choice among them."""

    ranking: jssr.Ranking
    quantity: Quantity
    #: For one sample alone, each plausible family's estimate.
    estimates: dict[str, float]
    interval: jssr.Interval | None
    level: float
    side: str

    def _sentences(self, interval: jssr.Interval, unit: str | None) -> Iterator[str]:
        name, level = self.quantity.name, f"{100 * self.level:g}%"
        yield f"{level} {interval.method} interval, allowing for the choice of family:"
        ends = zip(("at least", "at most"), interval, interval.families, strict=True)
        for words, bound, pair in ends:
            if pair is not None:
                shown = self.quantity.shown(bound, unit)
                yield f"  {name} is {words} {shown}, set by {' with '.join(pair)}"
        yield "It cannot allow for a tail that none of the candidates has."

    def conclusion(self, unit: str | None) -> list[str]:
        return [] if self.interval is None else list(self._sentences(self.interval, unit))

    def tables(self, unit: str | None) -> list[Paragraph]:
        rows = [(name, self.quantity.shown(value, unit)) for name, value in self.estimates.items()]
        estimates_table: list[Paragraph] = ["", TextTable([("family", self.quantity.name), *rows])]
        return self.ranking._paragraphs() + estimates_table * bool(rows)

    def record(self) -> dict[str, Any]:
        interval = self.interval
        return {
            "families": self.ranking.table.to_dict("records"),
            "pairs": self.ranking.pairs.to_dict("records"),
            **({"estimates": self.estimates} if self.estimates else {}),
            "system": repr(as_target(self.quantity.target)),
            "interval": interval,
            "interval_method": interval and interval.method,
            "interval_families": interval and interval.families,
            "level": self.level,
            "side": self.side,
        }


def _pairs_for(target: Any, ranking: jssr.Ranking) -> jssr.Ranking:
    """The ranking with its pairs' R replaced by that of the target, or else with no pairs.

    The pairs hold R for one component, which must not pass for another target.
    """
    if not isinstance(target, Reliability) or ranking._plausible is None:
        return replace(ranking, pairs=ranking.pairs[:0])
    return replace(ranking, pairs=ranking._plausible.estimates(target))


def compare(
    sides: Mapping[str, Any],
    families: Sequence[jssr.Distribution] | None,
    quantity: Quantity,
    method: str,
    level: float,
    side: str,
    **resampling: Any,
) -> Comparison:
    """Rank the families, and bound the quantity over the plausible ones.

    ``sides`` holds samples, known distributions or numbers. The stress is ``None`` for one sample
    alone.
    """
    target = as_target(quantity.target)
    is_system, alone = isinstance(target, jssr.System), sides["stress"] is None
    system = target if isinstance(target, jssr.System) else None
    with warnings.catch_warnings():
        if not is_system:  # the ranking's R is then not the quantity, and is not shown
            warnings.simplefilter("ignore", jssr.ExtrapolationWarning)
        ranking = jssr.rank(**sides, families=families, system=system)
    ranking = ranking if is_system or alone else _pairs_for(target, ranking)
    plausible = ranking.table.family[ranking.table.plausible] if alone else ()
    estimates, interval = {}, None
    try:
        estimates = {name: ranking.fits["strength"][name].estimate(target) for name in plausible}
        interval_method = name_or_object("interval method", method)
        interval = ranking.interval(
            target, method=interval_method, level=level, side=side, **resampling
        )
    except jssr.FitError as error:
        warnings.warn(f"There is no interval. {error}", jssr.JssrWarning, stacklevel=1)
    return Comparison(ranking, quantity, estimates, interval, level, side)

"""Whether the estimate of a probability is decided by tails that the data never reached.

Such an estimate rests on the form of the family, which the data cannot check out there. The main
test is a count: ``n`` strengths and ``m`` stresses make ``n m`` comparisons, so they cannot show an
outcome whose probability is far below ``1 / (n m)``. Three more cover censoring, repeated loads
and proof loads.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jssr._inference.bounds import expit
from jssr._model.engineering import ConditionalReliability, ReliabilityIndex
from jssr._model.layout import ParameterSpace
from jssr._model.loads import RepeatedLoad
from jssr._model.systems import SINGLE, Reliability, System, as_target
from jssr._model.targets import Target
from jssr._samples.rows import Rows

#: An outcome is beyond the data if the expected number of its occurrences in them is below this.
_SELDOM = 0.1


class Evidence(NamedTuple):
    """A fit or a posterior for one data set."""

    space: ParameterSpace
    samples: Sequence[Rows]
    logit: Callable[[Target], float]  # the estimated logit of any probability
    parameters: Callable[[], np.ndarray]


def _comparisons(evidence: Evidence, loads: float) -> float:
    """How many pairs there are of an observed strength and a group of so many observed stresses."""
    space, units = (
        evidence.space,
        [rows.units[0] * bool(rows.sizes[0]) for rows in evidence.samples],
    )
    if space.layout.is_paired:  # only the pairs that were seen count
        return float(units[0])
    split = space.layout.strengths
    return float(max([*units[:split], 1]) * max(max(units[split:], default=0) / max(loads, 1), 1))


def _past_censoring(evidence: Evidence, rarer: float) -> str | None:
    """For one strength and one stress: whether censoring hides more than the rarer outcome.

    ``rarer`` is the lesser of R and 1 - R. The horizon is the least value at which a sample ends
    with censoring; if both sides exceed it, the data cannot say which is the greater.
    """
    horizon = np.inf
    for rows in (rows for rows in evidence.samples if rows.sizes[0]):
        x = rows.terms.x[0]
        if rows.right_censored[0, x == x.max()].any():
            horizon = min(horizon, x.max())
    if not np.isfinite(horizon) or len(evidence.samples) != 2:
        return None
    members = evidence.space.transform(None).bind(evidence.parameters())
    strength, stress = members[:2]
    unseen = float(strength.sf(horizon) * stress.sf(horizon))
    for copula in evidence.space.layout.dependence(members):
        u, v = strength.cdf(horizon), stress.cdf(horizon)
        unseen += float(copula.cdf(u, v) - u * v)
    if not unseen > rarer:
        return None
    return (
        f"R rests on tails beyond the data: with probability {unseen:.2g} both strength and stress "
        f"exceed {horizon:g}, where censoring ended one sample."
    )


def _fitted_samples(evidence: Evidence) -> list[Rows | None]:
    """Each distribution's sample, or ``None`` if it is known."""
    slots = evidence.space.layout.slots
    return [rows if free else None for rows, free in zip(evidence.samples, slots, strict=True)]


def _too_many_loads(evidence: Evidence, loads: np.ndarray) -> str | None:
    """The greatest of ``k`` loads lies near the quantile ``1 - 1 / k`` of the stress."""
    for rows, count in zip(_fitted_samples(evidence)[1:], loads, strict=True):
        if rows is not None and rows.units[0] < _SELDOM * count:
            return (
                f"R rests on tails far beyond the data: it depends on the greatest of {count:g} "
                f"loads, and only {rows.units[0]:g} were observed."
            )
    return None


def _proof_beyond_data(evidence: Evidence, survived: float) -> str | None:
    """Whether R is conditional on a proof load that exceeds every observed strength."""
    for rows in _fitted_samples(evidence)[: evidence.space.layout.strengths]:
        if rows is not None and survived > (greatest := rows.terms.x[rows.terms.present].max()):
            return (
                f"R rests on tails beyond the data: it is for strengths above {survived:g}, and "
                f"the greatest observed is {greatest:g}."
            )
    return None


def extrapolation(evidence: Evidence, target: Target) -> str | None:
    """A warning's text if the target is a probability that rests on such tails, or ``None``."""
    if isinstance(target, ReliabilityIndex):
        target = as_target(target.system)
    if target.link != "logit":
        return None
    # A system's R follows from the chances for its components, which the data may well show.
    if isinstance(target, System) and len(evidence.samples) == 2:
        target = SINGLE
    logit = evidence.logit(target)
    chances: Any = expit(np.array([-logit, logit]))
    if not chances.min() > 0:  # the supports do not overlap, or there is no value
        return None
    name, events, remark, loads = "R", ["failure", "survival"], None, np.ones(1)
    if isinstance(target, System):
        events = [f"{event} for one component" for event in events]
        # Of unlike components, at least one must have a chance as small as this.
        chances **= 1 / (target.components * target.stages)
    elif isinstance(target, RepeatedLoad):
        loads = np.broadcast_to(target._setting[1], len(evidence.samples) - 1)
        remark = _too_many_loads(evidence, loads)
    elif isinstance(target, ConditionalReliability):
        remark = _proof_beyond_data(evidence, target.survived)
    elif not isinstance(target, Reliability):
        name, events = repr(target), ["its event", "the opposite event"]
    rarer, comparisons = float(chances.min()), _comparisons(evidence, loads.max())
    if comparisons * rarer < _SELDOM:
        return (
            f"{name} rests on tails far beyond the data: the chance of {events[chances.argmin()]}, "
            f"{rarer:.1e}, is far below the {1 / comparisons:.1e} that samples of this size can "
            "show."
        )
    return remark or (_past_censoring(evidence, rarer) if name == "R" else None)

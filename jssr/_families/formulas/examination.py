"""Refuse a user's formula that is no continuous distribution, and say why.

A family is examined at its known parameters, and a fit at its estimates. Before a fit, the family
is also tried at a few values, which only serves to refuse at once one that is sound at none.
"""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jssr._errors import ApproximationWarning, InputError
from jssr._families.formulas import flaws
from jssr._families.formulas.tables import tabulated, tabulated_rows
from jssr._numerics.interval import Axis
from jssr._runtime.arrays import DeviceArray
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.settings import default_settings

#: Unconstrained values for the parameters in turn, a row for each trial. They are
#: moderate, and not round, since a formula is often 0/0 at a round value.
_TRIALS = np.array([[0.4, 0.7, 0.2, 0.9], [0.8, 0.3, -0.4, 0.1], [-0.5, -0.2, 0.6, -0.7]])
#: Roughly how many values an examination looks at.
_WIDTH = 128
_ONLY_AN_EXAMPLE = (
    " These parameters are an example: jssr tried several values, and it failed at each."
)
_STARTS_ABOVE_ZERO = (
    "The cdf of {} is not 0 at the lower end of its support, and jssr puts that probability at the "
    "end itself. If the family extends further down, set `support`, which is (0, inf) by default. "
    "If not, check the formula."
)


def findings_of(dist: Any) -> flaws.Findings:
    """Of a user's family with scalar parameters, in a trace. Illegal parameters have no flaw."""
    dist = tabulated(jax.lax.stop_gradient(dist))
    with default_settings():
        findings = dist._form.flaws(dist)
    return {
        kind: flaw._replace(is_found=flaw.is_found & dist._legal())
        for kind, flaw in findings.items()
    }


def findings_kernel(_: None, dist: Any, _row: DeviceArray) -> flaws.Findings:
    return findings_of(dist)


def findings_in_rows(dist: Any, count: int) -> flaws.Findings:
    """Of a user's family with a column of ``count`` values for each parameter."""
    rows = np.arange(count)
    members = Take(tabulated_rows(dist, count), rows)
    return map_rows(findings_kernel, (), None, members, rows, width=_WIDTH)


def _sentence(findings: flaws.Findings, row: int, messages: Mapping[str, str]) -> str | None:
    for kind, message in messages.items():
        if kind in findings and findings[kind].is_found[row]:
            return message.format(*findings[kind].numbers[row])
    return None


def _refusal(dist: Any, sentence: str) -> str:
    return f"{dist!r} is not a continuous distribution: {sentence}."


def flaw_of(dist: Any) -> str | None:
    """Why a user's family is no distribution, at the first of its parameters that shows a flaw."""
    arrays = np.broadcast_arrays(*(np.asarray(value, float) for value in dist.params.values()))
    columns = dict(zip(dist.params, map(np.ravel, arrays), strict=True))
    if not (count := arrays[0].size if arrays else 1):
        return None
    findings = findings_in_rows(dist._with(columns), count)
    for row in np.flatnonzero(flaws.is_any(findings))[:1]:
        member = dist._with({name: float(f"{column[row]:.6g}") for name, column in columns.items()})
        return _refusal(member, str(_sentence(findings, row, flaws.MESSAGES)))
    return None


@lru_cache(maxsize=1024)
def _remembered_flaw(_version: Any, _values: tuple[float, ...], dist: Any) -> str | None:
    return flaw_of(dist)


def examine_known(dist: Any) -> None:
    """Raise if a pinned family is no distribution at its parameters, which are all known."""
    values = tuple(dist.params.values())
    is_scalar = all(isinstance(value, float) for value in values)
    if flaw := _remembered_flaw(*dist._versions(), values, dist) if is_scalar else flaw_of(dist):
        raise InputError(flaw)


def trial_values(dist: Any) -> dict[str, np.ndarray]:
    """A few legal values for each parameter."""
    return {
        name: Axis(legal.lower, legal.upper).point(_TRIALS[:, n % 4] + 0.13 * (n // 4), np)
        for n, (name, legal) in enumerate(dist._ranges().items())
    }


def examine_family(dist: Any, in_logs: bool) -> bool:
    """Raise if a pinned family is flawed at every trial. True if that does not depend on ``dist``.

    A family ``in_logs`` is left to be judged where it is used, since it may be meant for a range of
    values or of parameters far from the trials. A jump cannot be left: the likelihood omits its
    probability, and so draws the fit toward parameters at which there is none.
    """
    messages = {"jumps": flaws.MESSAGES["jumps"]} if in_logs else flaws.MESSAGES | flaws.AT_AN_END

    def sentences(findings: flaws.Findings) -> list[str | None]:
        return [_sentence(findings, row, messages) for row in range(len(_TRIALS))]

    trials = trial_values(dist)
    findings = findings_in_rows(dist._with(trials), len(_TRIALS))
    if in_logs and "starts above zero" in findings and findings["starts above zero"].is_found.all():
        warnings.warn(_STARTS_ABOVE_ZERO.format(type(dist).__name__), ApproximationWarning, 2)
    if None in (said := sentences(findings)):
        return True
    known = {name: value for name, value in dist.params.items() if isinstance(value, float)}
    trials |= {name: np.full(len(_TRIALS), value) for name, value in known.items()}
    if known and None in (said := sentences(findings_in_rows(dist._with(trials), len(_TRIALS)))):
        return False
    example = dist._with({name: round(float(values[0]), 3) for name, values in trials.items()})
    is_trial = len(known) < len(trials)
    raise InputError(_refusal(example, str(said[0])) + _ONLY_AN_EXAMPLE * is_trial)

"""How a case ends: right, refused, wrong, or with a raw error."""

import re
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

import jssr
from benchmarks.generated.cases import Case, generate
from benchmarks.generated.checks import UNDERFLOW, Check, checks

#: The warning by which jssr says that a result falls short of its usual accuracy.
_STATED_ERROR = re.compile(r"may be out by (\S+) of")


class Outcome(IntEnum):
    """A case has the greatest outcome among its checks."""

    RIGHT = 0
    REFUSED_ILLEGAL = 1  # there is no right number, and jssr gave the true cause
    REFUSED_LEGAL = 2
    WRONG = 3
    RAW = 4

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


class Verdict(NamedTuple):
    outcome: Outcome
    detail: str = ""


def _refusal(label: str, message: str, cause: str | None) -> Verdict:
    if cause is None:
        return Verdict(Outcome.REFUSED_LEGAL, f"{label}: {message}")
    if re.search(cause, message):
        return Verdict(Outcome.REFUSED_ILLEGAL, f"{label}: {message}")
    return Verdict(Outcome.WRONG, f"{label} is refused without its true cause: {message}")


def _failure(label: str, error: Exception, cause: str | None) -> Verdict:
    if isinstance(error, jssr.JssrError):
        return _refusal(label, str(error), cause)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return Verdict(Outcome.RAW, f"{label}: {error!r} at {frame.filename}:{frame.lineno}")


def judge_check(check: Check, illegal: str | None = None) -> Verdict:
    """``illegal`` is the cause's pattern for an illegal family, of which any number is wrong."""
    cause = illegal or check.cause
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = np.atleast_1d(np.asarray(check.ask(), float))
        except Exception as error:
            return _failure(check.label, error, cause)
    reasons = [
        str(warning.message)
        for warning in caught
        if issubclass(warning.category, jssr.JssrWarning)
        and warning.category is not jssr.ExtrapolationWarning
    ]
    expected = np.broadcast_to(np.nan if illegal else check.expected, answer.shape)
    allowed = check.tolerance * np.maximum(np.abs(expected), check.size) + UNDERFLOW
    error = np.abs(answer - expected)
    agrees = (answer == expected) | (np.isfinite(expected) & (error <= allowed))
    if not illegal:  # NaN is the documented mean of a distribution with two heavy tails
        agrees |= np.isnan(answer) & np.isnan(expected)
    refused = ~agrees & np.isnan(answer) & bool(reasons)
    for stated in _STATED_ERROR.findall(" ".join(reasons)):  # it counts as refused if that is true
        refused |= ~agrees & (error <= float(stated) * np.abs(expected))
    for n in np.flatnonzero(~agrees & ~refused):
        label = check.label + f"[{n}]" * (len(answer) > 1)
        right = "a refusal" if illegal else f"{expected[n]:.12g}"
        gap = f" (off by {error[n] / allowed[n]:.2g} tolerances)" * bool(np.isfinite(error[n]))
        return Verdict(Outcome.WRONG, f"{label} is {answer[n]:.12g}, not {right}{gap}")
    return _refusal(check.label, reasons[0], cause) if refused.any() else Verdict(Outcome.RIGHT)


def _verdicts(case: Case) -> Iterator[Verdict]:
    try:
        for check in checks(case):
            yield judge_check(check, case.family.cause)
    except Exception as error:  # from the fit; or from the reference, which must not pass unseen
        yield _failure("the fit" if case.plan.estimator else "the case", error, case.family.cause)


def judge(case: Case) -> Verdict:
    """The worst verdict on any check of the case, with the labels of others that share it."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        verdicts = list(_verdicts(case))
    worst = max(verdict.outcome for verdict in verdicts)
    first, *rest = (verdict.detail for verdict in verdicts if verdict.outcome == worst)
    also = ", ".join(re.split(r" is |:|\[", detail)[0] for detail in rest if detail)
    return Verdict(worst, first + f" [also {also}]" * bool(also))


def run(group: list[int], seed: int, verbose: bool) -> tuple[Counter, float]:
    """The counts of the outcomes of one family's cases, and the CPU seconds that they took."""
    counts, start = Counter(), time.process_time()
    for number in group:
        case = generate(number, seed)
        outcome, detail = judge(case)
        counts[outcome] += 1
        if verbose or outcome != Outcome.RIGHT:
            print(f"{number} {str(outcome).upper()}: {detail} | {case}", flush=True)
    return counts, time.process_time() - start


def passes(counts: Counter) -> bool:
    legal = counts[Outcome.RIGHT] + counts[Outcome.REFUSED_LEGAL]
    faults = counts[Outcome.WRONG] + counts[Outcome.RAW]
    return not faults and 10 * counts[Outcome.REFUSED_LEGAL] <= legal

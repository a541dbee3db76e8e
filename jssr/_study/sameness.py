"""Whether work done elsewhere, in a folder or on a worker, belongs to the study at hand.

The digests of traced programs settle that exactly, but only between like installations. Otherwise
it goes by behaviour: some of the work is done again, and the sums are compared. That also finds
work which another version got wrong, as one did whose kernel cache confused large constants.
"""

import hashlib
import sys
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jssr._errors import JssrWarning
from jssr._runtime.cache import machine
from jssr._runtime.schedules import devices, schedule
from jssr._runtime.user_code.authorship import is_users
from jssr._runtime.user_code.bytecode import bytecode_digest
from jssr._study.plan import Chunk, Plan
from jssr._study.tallies import SUMS

#: The parts of a definition that hold digests of a user's code, by name.
CODE = ("families", "functions", "targets", "methods", "samplers")
#: Two estimates are the same if they differ by less than this share of the root mean squared error,
#: plus this share of the true value, which versions integrate to about nine digits.
_ROUNDING, _INTEGRATION = 1e-6, 1e-8
#: The relative tolerance for an interval's length, whose ends may come from a search for a root.
_LENGTH_ROUNDING = 1e-4
#: The share of samples on which another installation's search may end elsewhere. A larger one would
#: refuse fewer genuine folders, and notice fewer edits.
_HARD_SHARE = 0.01

Sums = dict[str, float]
#: A fit whose status differs between two runs is often an outlier, so it is allowed to move the sum
#: of the errors by this many root mean squared errors.
_EXCEPTIONS_PER_CHANGE = 3


@cache
def tracer() -> str:
    """A digest of JAX's version and jssr's source, which affect how a user's code is traced."""
    digest = hashlib.sha256(jax.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def provenance(plan: Plan) -> dict[str, Any]:
    """What a record holds to tell which installation, and which untraced code, did its work."""
    untraced = {kind.name: [kind] for kind in plan.intervals if is_users(kind)}
    untraced |= {e.label: e.untraced() for e in plan.estimators if e.untraced()}
    digests = {name: bytecode_digest(objects) for name, objects in untraced.items()}
    return {
        "tracer": tracer(),
        "machine": [machine(), devices()[0].device_kind, type(schedule()).__name__],
        "bytecode": {sys.implementation.cache_tag: digests},
    }


def _root_mean_square(a: Sums, b: Sums, squares: str, count: str) -> float:
    """The root mean square from two tallies, by the larger sum and the larger count."""
    return float(np.sqrt(max(a[squares], b[squares]) / max(a[count], b[count], 1)))


def _estimates_agree(a: Sums, b: Sums, truth: float, exceptions: float = 0) -> bool:
    """Whether two tallies are of the same estimates, on all but ``exceptions`` replicates."""
    rmse = _root_mean_square(a, b, "e2", "n")
    if not np.isfinite(rmse):  # the squares have overflowed
        return a["n"] == b["n"] and a["e2"] == b["e2"]
    gap = max(abs(a["e"] - b["e"]), abs(a["e2"] - b["e2"]) / (2 * rmse + 1e-300))
    rounding = _ROUNDING * rmse + _INTEGRATION * min(abs(truth), abs(1 - truth)) + 1e-12
    return abs(a["n"] - b["n"]) <= exceptions and gap <= a["n"] * rounding + exceptions * rmse


def _intervals_agree(a: Sums, b: Sums, exceptions: float = 0) -> bool:
    """Whether two tallies are of the same intervals, on all but ``exceptions`` replicates.

    One hit may always differ, since rounding may move a bound across the true value.
    """
    if abs(a["intervals"] - b["intervals"]) > exceptions:
        return False
    if abs(a["hits"] - b["hits"]) > max(exceptions, 1):
        return False
    length = _root_mean_square(a, b, "length2", "intervals")
    if not np.isfinite(length):  # as a one-sided interval's may be
        return exceptions > 0 or np.isfinite(a["length2"]) == np.isfinite(b["length2"])
    allowed = length * (_LENGTH_ROUNDING * a["intervals"] + exceptions)
    return abs(a["length"] - b["length"]) <= allowed + 1e-12


def _differing_rows(
    plan: Plan, chunk: Chunk, stored: np.ndarray, same_machine: bool, same_bytecode: bool
) -> set[str]:
    """The estimates and intervals for the targets whose sums are not the ``stored`` ones.

    On another machine or version, a search may end elsewhere on a few hard samples. That gets a
    warning, unless an edit to the user's untraced code could be the cause.
    """
    differing = set()
    most_parameters = max(map(len, plan.space.layout.slots))
    estimators = {estimator.label: estimator for estimator in plan.estimators}
    users_intervals = {kind.name for kind in plan.intervals if is_users(kind)}
    truths, _ = plan.true_values[chunk.cell // len(plan.designs)]
    for row, *sums in zip(plan.rows(), plan.tallies(chunk), stored, strict=True):
        if "system" not in row:  # a parameter at a boundary has no digits to compare
            continue
        recomputed, recorded = (dict(zip(SUMS, tally.tolist(), strict=True)) for tally in sums)
        estimator, truth = estimators[row["estimator"]], truths[row["position"]]
        same_estimates = _estimates_agree(recomputed, recorded, truth)
        if same_estimates and _intervals_agree(recomputed, recorded):
            continue
        if same_estimates:
            what = f"the {row['interval']} intervals by {estimator.label}"
            may_be_a_search = row["interval"] not in users_intervals
        else:
            what = f"the estimates by {estimator.label}"
            irregular = any(
                s["n"] < s["replicates"] or s["boundary"] or s["suspect"]
                for s in (recomputed, recorded)
            )
            may_be_a_search = irregular or most_parameters > 2 or estimator.is_random
        may_be_an_edit = estimator.is_function or (estimator.untraced() and not same_bytecode)
        # A fit that fails, or reaches a boundary, in only one of the two is often an outlier.
        status_changes = sum(abs(recomputed[key] - recorded[key]) for key in ("n", "boundary"))
        exceptions = (
            1 + _EXCEPTIONS_PER_CHANGE * status_changes + _HARD_SHARE * recomputed["replicates"]
        )
        slight = _estimates_agree(recomputed, recorded, truth, exceptions) and _intervals_agree(
            recomputed, recorded, exceptions
        )
        if slight and may_be_a_search and not (same_machine or may_be_an_edit):
            warnings.warn(
                f"{estimator.label} gives slightly other results than in the work done "
                "elsewhere, as another version's search does on a few hard samples. If you have "
                "edited a family or a prior since, run the study afresh.",
                JssrWarning,
                stacklevel=2,
            )
        else:
            differing.add(what)
    return differing


def _differing_outline(plan: Plan, outline: Mapping[str, Any]) -> list[str]:
    """Which of the true values, or of the draws from a user's design, differ from those stored."""
    cells = plan.outline()["cells"]
    current, stored = (
        np.array([cell["system"] for cell in version], float)
        for version in (cells, outline["cells"])
    )
    if np.any(
        np.abs(current - stored)
        > 10 * _ROUNDING * np.minimum(abs(current), abs(1 - current)) + 1e-12
    ):
        return ["the true values"]
    for current_cell, stored_cell in zip(cells, outline["cells"], strict=True):
        if "draws" in stored_cell and not np.allclose(
            current_cell.get("draws", 0), stored_cell["draws"], _ROUNDING, 0
        ):
            return [f"the samples from {current_cell['design']}"]
    return []


def _edited(current: Mapping[str, Any], stored: Mapping[str, Any]) -> list[str]:
    """A phrase for each piece of a user's code whose digest is not the stored one."""
    return [f"the code of {name}" for name, digest in current.items() if digest != stored.get(name)]


def differences(plan: Plan, record: Mapping[str, Any]) -> list[str]:
    """How the definition and the code of the study in ``record`` differ from those of ``plan``."""
    current, stored = plan.definition(), record["definition"]
    if record["format"] == 1:
        stored = {**stored, "estimators": _estimators_of_format_1(plan, stored["estimators"])}
    if changed := [key for key in current if key not in CODE and current[key] != stored.get(key)]:
        return changed
    if record.get("tracer") == tracer():
        changed = [edit for key in CODE for edit in _edited(current[key], stored.get(key, {}))]
    for python, digests in provenance(plan)["bytecode"].items():
        changed += _edited(digests, record.get("bytecode", {}).get(python, digests))
    return changed


def is_settled_by_digests(plan: Plan, record: Mapping[str, Any]) -> bool:
    """Whether a record with no ``differences`` was written by this jssr, from the same programs."""
    definition = plan.definition()
    digests = [digest for key in CODE for digest in definition[key].values()]
    return record.get("tracer") == tracer() and None not in digests


def recomputed_differences(
    plan: Plan, record: Mapping[str, Any], done: Mapping[Chunk, np.ndarray]
) -> list[str]:
    """What differs when the true values and one chunk of each cell are computed again."""
    if changed := _differing_outline(plan, record["outline"]):
        return changed
    current = provenance(plan)
    same_machine = all(record.get(key) == current[key] for key in ("tracer", "machine"))
    same_bytecode = record.get("bytecode") == current["bytecode"]
    # Of each cell's chunks, the one nearest the usual size: enough to show a change, and quick.
    by_size = sorted(done, key=lambda c: abs(np.log((c.stop - c.first) / plan.chunk_size())))
    for _, chunk in sorted({chunk.cell: chunk for chunk in reversed(by_size)}.items()):
        if differing := _differing_rows(plan, chunk, done[chunk], same_machine, same_bytecode):
            return sorted(differing)
    return []


def _estimators_of_format_1(plan: Plan, stored: list[Any]) -> list[Any]:
    """Convert the estimators stored in format 1 to the present format.

    Format 1 held digests of functions' source, and only part of a compound prior's text.
    """
    if [label for label, _ in stored] != [e.label for e in plan.estimators]:
        return stored
    return [
        [label, estimator.updated_identity(identity)]
        for estimator, (label, identity) in zip(plan.estimators, stored, strict=True)
    ]

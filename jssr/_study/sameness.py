"""Whether work done elsewhere, in a folder or on a worker, belongs to the study at hand.

The digests of traced programs settle that exactly, but only between like installations. Otherwise
it goes by behaviour: a little of the work is done again, and the sums are compared.
"""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jssr._errors import JssrWarning
from jssr._study.plan import Chunk, Plan
from jssr._study.tallies import SUMS

#: The parts of a definition that hold digests of a user's code, by name.
CODE = ("families", "functions", "targets", "methods", "samplers")
_ROUNDING = 1e-6


@cache
def tracer() -> str:
    """Stands for all but a user's code that decides what a traced program looks like."""
    digest = hashlib.sha256(jax.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _true_values(cells: list[dict[str, Any]]) -> np.ndarray:
    return np.array([cell["system"] for cell in cells], float)


def _differing_rows(plan: Plan, chunk: Chunk, theirs: np.ndarray, searched: bool) -> set[str]:
    """The estimators whose sums for the targets are not ``theirs``.

    With ``searched``, another installation's search may end elsewhere on a few hard samples.
    """
    differing = set()
    most_parameters = max(map(len, plan.space.layout.slots))
    for row, *sums in zip(plan.rows(), plan.tallies(chunk), theirs, strict=True):
        a, b = (dict(zip(SUMS, own, strict=True)) for own in sums)
        size = np.sqrt(max(a["e2"], b["e2"]) / max(a["n"], b["n"], 1))
        gap = max(abs(a["e"] - b["e"]), abs(a["e2"] - b["e2"]) / (2 * size + 1e-300))
        if a["intervals"] == b["intervals"] and np.isfinite(a["length"] - b["length"]):
            gap = max(
                gap, abs(a["length"] - b["length"]) / 100, size * (abs(a["hits"] - b["hits"]) > 1)
            )
        if "system" not in row or (gap <= a["n"] * (_ROUNDING * size + 1e-12) and a["n"] == b["n"]):
            continue
        irregular = any(s["n"] < s["replicates"] or s["boundary"] or s["suspect"] for s in (a, b))
        (estimator,) = (e for e in plan.estimators if e.label == row["estimator"])
        hard = irregular or most_parameters > 2 or estimator.is_random
        moved = abs(a["n"] - b["n"]) + abs(a["boundary"] - b["boundary"])
        if searched and hard and gap <= size * (1 + 3 * moved + a["replicates"] / 100):
            warnings.warn(
                f"{row['estimator']} gives slightly other estimates than in the work done "
                "elsewhere, as another version's search does on a few hard samples. If you have "
                "edited a family or a prior since, run the study afresh.",
                JssrWarning,
                stacklevel=2,
            )
        else:
            differing.add(row["estimator"])
    return differing


def _by_behaviour(
    plan: Plan, outline: Mapping[str, Any], done: Mapping[Chunk, np.ndarray], every_row: bool
) -> list[str]:
    cells = plan.outline()["cells"]
    ours, theirs = _true_values(cells), _true_values(outline["cells"])
    if np.any(
        np.abs(ours - theirs) > 10 * _ROUNDING * np.minimum(abs(ours), abs(1 - ours)) + 1e-12
    ):
        return ["the true values"]
    for here, there in zip(cells, outline["cells"], strict=True):
        if "draws" in there and not np.allclose(here.get("draws", 0), there["draws"], _ROUNDING, 0):
            return [f"the samples from {here['design']}"]
    nearest = sorted(done, key=lambda c: abs(np.log((c.stop - c.first) / plan.chunk_size())))
    differing: set[str] = set()
    if functions := [e for e in plan.estimators if e.is_function]:
        alone, labels = replace(plan, estimators=functions), [e.label for e in functions]
        rows = [n for n, row in enumerate(plan.rows()) if row["estimator"] in labels]
        for chunk in {chunk.cell: chunk for chunk in reversed(nearest)}.values():
            differing |= _differing_rows(alone, chunk, done[chunk][rows], searched=False)
    if every_row and nearest and not differing:
        differing = _differing_rows(plan, nearest[0], done[nearest[0]], searched=True)
    return [f"the estimates by {label}" for label in sorted(differing)]


def differences(
    plan: Plan, record: Mapping[str, Any], done: Mapping[Chunk, np.ndarray], always: bool = False
) -> list[str]:
    """How the study in ``record``, which gave the sums ``done``, differs from ``plan``.

    With ``always``, work is done again even if the code is known to be the same.
    """
    ours, theirs = plan.definition(), record["definition"]
    if record["format"] == 1:
        theirs = {**theirs, "estimators": _estimators_of_format_1(plan, theirs["estimators"])}
    if changed := [key for key in ours if key not in CODE and ours[key] != theirs.get(key)]:
        return changed
    digests = {(key, name): digest for key in CODE for name, digest in ours[key].items()}
    if record.get("tracer") == tracer():
        if changed := [
            f"the code of {name}"
            for (key, name), digest in digests.items()
            if digest != theirs.get(key, {}).get(name)
        ]:
            return changed
        if None not in digests.values() and not always:
            return []
    own_priors = ours["functions"].keys() - {e.label for e in plan.estimators if e.is_function}
    if not digests and not always:
        return []
    return _by_behaviour(
        plan,
        record["outline"],
        done,
        always or bool(own_priors or any(ours[key] for key in CODE if key != "functions")),
    )


def _estimators_of_format_1(plan: Plan, stored: list[Any]) -> list[Any]:
    """Format 1 held digests of functions' source, and only part of a compound prior's text."""
    if [label for label, _ in stored] != [e.label for e in plan.estimators]:
        return stored
    return [
        [label, estimator.updated_identity(identity)]
        for estimator, (label, identity) in zip(plan.estimators, stored, strict=True)
    ]

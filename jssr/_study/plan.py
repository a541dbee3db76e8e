"""A checked study: what each row of its table is, and how to compute a chunk of replicates."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jssr._errors import InputError
from jssr._families.parametric import Parametric
from jssr._inference.bounds import tail_probabilities
from jssr._model.functional import Functional
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model
from jssr._model.targets import Target
from jssr._numerics.random import seed_words
from jssr._runtime.batching import padded_width
from jssr._runtime.user_code.authorship import is_users
from jssr._runtime.user_code.programs import joint_digest
from jssr._samples.schemes.sources import pinned_source
from jssr._study.estimators.base import Estimator, EstimatorOutput, Kind
from jssr._study.estimators.classical import Classical
from jssr._study.grid import (
    Entry,
    identity_of,
    list_lengths,
    pinned_designs,
    true_parameters,
    true_value,
)
from jssr._study.replicates import Replicates, checksums
from jssr._study.tallies import tally

NO_INTERVAL = "none"
#: The work in a chunk, in fits, to within a factor of two. Larger chunks spend less on overhead;
#: smaller ones take less memory and lose less to an interruption.
_CHUNK_COST = 16384
#: The wasted work that justifies compiling for a second width, and for a width that other fits do
#: not use. Work is counted as the padding values in all the fits of a study, times the entries of a
#: side's Hessian. Both trade time spent compiling against time spent on padding.
_VALUES_WORTH_A_COMPILATION, _VALUES_WORTH_TRIMMING = 14_000_000, 500_000
#: The replicates from which a user's design gets its checksums and its mean number of units. Stored
#: folders hold both, so this number must not change.
_PILOT_REPLICATES = 64
#: The intervals for R that have a counterpart for a parameter.
_FOR_PARAMETERS = {"wald": "wald", "logit": "transformed", "transformed": "transformed"}
#: The most replicates in a chunk, which bounds its memory however cheap they are.
_LARGEST_CHUNK = 8192
#: A data set of up to this many values counts as one fit's work, and a larger one in proportion.
_VALUES_PER_FIT = 128


class Chunk(NamedTuple):
    """The replicates ``first`` to ``stop - 1`` of one cell."""

    cell: int
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class Plan:
    """A study's checked arguments. A cell is one truth with one design, numbered truth by truth."""

    model: Model
    space: ParameterSpace
    truths: list[Entry]
    designs: list[Entry]
    targets: list[Target]
    estimators: list[Estimator]
    intervals: list[Kind]
    replicates: int
    seed: int
    level: float
    side: str
    parameters: bool
    resamples: int
    #: The targets, once they are pinned.
    functionals: tuple[Functional, ...] = ()

    def with_pinned_families(self) -> "Plan":
        """The study with its families, designs and targets as they are now, but not estimators."""
        truths = [
            Entry(label, tuple(map(pinned_source, items)), copula and copula._pinned())
            for label, items, copula in self.truths
        ]
        space = self.model._pinned_space()
        designs = pinned_designs(self.designs, truths, space)
        functionals = tuple(map(space.functional, self.targets))
        return replace(self, space=space, truths=truths, designs=designs, functionals=functionals)

    def pinned(self) -> "Plan":
        """The study with the user's families, designs, functions and priors as they are now."""
        plan = self.with_pinned_families()
        batches = [plan.batch(Chunk(design, 0, 1)) for design in range(len(self.designs))]
        return replace(
            plan, estimators=[e.pinned(batches, plan.functionals) for e in self.estimators]
        )

    @property
    def cells(self) -> int:
        return len(self.truths) * len(self.designs)

    def intervals_of(self, estimator: Estimator) -> list[Kind]:
        return list(filter(estimator.takes, self.intervals))

    @property
    def _interval_names(self) -> list[str]:
        return [kind.name for kind in self.intervals]

    def check(self) -> None:
        """Raise for anything that would stop the run later."""
        labels = {
            "truths": [t.label for t in self.truths],
            "designs": [d.label for d in self.designs],
            "systems": list(map(repr, self.targets)),
            "estimators": [e.label for e in self.estimators],
            "intervals": self._interval_names,
        }
        for what, names in labels.items():
            for name in (name for name, count in Counter(names).items() if count > 1):
                raise InputError(
                    f"{what} has {name!r} twice. Remove one, or give them different names."
                )
        for kind in self.intervals:
            if not any(estimator.takes(kind) for estimator in self.estimators):
                raise InputError(f"The interval {kind.name!r} goes with none of the estimators.")
        for number, design in enumerate(self.designs):
            batch = self.batch(Chunk(number, 0, 1))
            batch.check_draws()
            for estimator in self.estimators:
                try:
                    estimator.check(batch, self.functionals, self.intervals_of(estimator))
                except InputError as error:
                    raise InputError(f"With the design {design.label}: {error}") from None

    @cached_property
    def true_values(self) -> list[tuple[list[float], list[float | None]]]:
        """For each truth, the true values of the targets and of the free parameters."""
        return [
            (
                [true_value(t, self.space, target) for target in self.targets],
                true_parameters(t, self.model),
            )
            for t in self.truths
        ]

    @property
    def _cost(self) -> float:
        """The work of the costliest estimator on one replicate, very roughly, in fits."""
        return max(e.cost(self.intervals_of(e), self.resamples) for e in self.estimators)

    @cached_property
    def _widths(self) -> dict[int, int]:
        """The width that each sample size is padded to.

        Sizes share the width of the largest for as long as the padding costs less than compiling
        for another width would. That width is one that other fits use too, unless trimming pays.
        """
        counts = Counter(d.size for design in self.designs for d in design.items if d)
        hessian_entries = max(map(len, self.space.layout.slots)) ** 2
        work = self.replicates * len(self.truths) * self._cost * hessian_entries
        widths: dict[int, int] = {}
        width, padding = 0, np.inf
        for size in sorted(counts, reverse=True):
            padding += work * counts[size] * (width - size)
            if padding > _VALUES_WORTH_A_COMPILATION and (not width or padded_width(size) < width):
                standard, trimmed = padded_width(size), size + -size % 4
                saving = work * counts.total() * (standard - trimmed)
                width, padding = trimmed if saving > _VALUES_WORTH_TRIMMING else standard, 0
            widths[size] = width
        return widths

    def chunk_size(self) -> int:
        """The default number of replicates in a chunk: a power of two, fewer if they cost more."""
        values = max(sum(d.size for d in design.items if d) for design in self.designs)
        cost = self._cost * max(1.0, values / _VALUES_PER_FIT)
        return max(1, min(_LARGEST_CHUNK, 1 << int(_CHUNK_COST / cost).bit_length()))

    def batch(self, chunk: Chunk) -> Replicates:
        """The simulated data sets of a chunk, which do not depend on how the cell is divided."""
        truth, design = divmod(chunk.cell, len(self.designs))
        index = np.arange(chunk.first, chunk.stop)
        paths = np.column_stack(np.broadcast_arrays(truth, design, index))
        return Replicates(
            self.space,
            list_lengths(self.model),
            self.truths[truth].items,
            self.designs[design].items,
            seed_words(self.seed),
            paths,
            tail_probabilities(self.level, self.side),
            self.resamples,
            self._widths,
            self.truths[truth].copula,
        )

    def _parameter_intervals(self, estimator: Estimator) -> list[str]:
        names = (_FOR_PARAMETERS[name] for name in self._interval_names if name in _FOR_PARAMETERS)
        return list(dict.fromkeys(names)) if isinstance(estimator, Classical) else []

    def _estimands(self) -> Iterator[tuple[str, int, list[Estimator]]]:
        """Each quantity's kind (``"system"`` or ``"parameter"``), position and estimators."""
        for number in range(len(self.targets)):
            yield "system", number, self.estimators
        for number in range(len(self.model.free) if self.parameters else 0):
            yield (
                "parameter",
                number,
                [estimator for estimator in self.estimators if estimator.has_params],
            )

    def rows(self) -> list[dict[str, Any]]:
        """The labels of a cell's rows, in the order of its tallies."""
        return [
            {
                kind: repr(self.targets[n]) if kind == "system" else self.model.free[n],
                "position": n,
                "estimator": e.label,
                "interval": name,
            }
            for kind, n, estimators in self._estimands()
            for e in estimators
            for name in (
                [interval.name for interval in self.intervals_of(e)]
                if kind == "system"
                else self._parameter_intervals(e)
            )
            or [NO_INTERVAL]
        ]

    def _parameter_output(
        self, batch: Replicates, estimator: Estimator, number: int
    ) -> EstimatorOutput:
        values, status = estimator.params(batch)
        names = self._parameter_intervals(estimator)
        bounds = {
            name: estimator.fitted(batch).parameter_bounds(name, batch.tails)[:, number]
            for name in names
            if isinstance(estimator, Classical)
        }
        return EstimatorOutput(values[:, number], status, bounds)

    def results(
        self, batch: Replicates, turn: int = 0
    ) -> Iterator[tuple[str, int, list[EstimatorOutput]]]:
        """Each quantity's kind and position, with the output of each of its estimators.

        ``turn`` picks the estimator that runs first. The outputs are in the study's order
        regardless.
        """
        for kind, n, estimators in self._estimands():
            if kind == "system":
                first = turn % len(estimators)
                outputs = [
                    e.apply(batch, self.functionals[n], self.intervals_of(e))
                    for e in estimators[first:] + estimators[:first]
                ]
                yield kind, n, outputs[-first:] + outputs[:-first]
            else:
                yield kind, n, [self._parameter_output(batch, e, n) for e in estimators]

    def tallies(self, chunk: Chunk, turn: int = 0) -> np.ndarray:
        """A chunk's sums over its replicates, as ``[row, sum]`` in the order of ``rows``."""
        truths, sums = self.true_values[chunk.cell // len(self.designs)], []
        for kind, n, outputs in self.results(self.batch(chunk), turn):
            truth = truths[kind == "parameter"][n] or 0.0
            link = self.functionals[n].link if kind == "system" else None
            first_errors = outputs[0].estimate - truth
            for estimate, status, bounds in outputs:
                errors = estimate - truth
                outside = link is not None and (estimate < link.lower) | (estimate > link.upper)
                for interval in list(bounds.values()) or [None]:
                    sums.append(tally(errors, first_errors, status, interval, truth, outside))
        return np.array(sums)

    def definition(self) -> dict[str, Any]:
        """Everything that decides the results, as JSON."""
        families = defaultdict(list)
        for dist in (*self.space.templates, *(item for t in self.truths for item in t.members)):
            for version in dist._versions() if isinstance(dist, Parametric) else []:
                assert version is not None  # only a pinned plan has a definition
                families[version.family].append(version.digest)
        samplers = defaultdict(list)
        for design in (d for entry in self.designs for d in entry.items if d and d._has_user_code):
            samplers[design._name].append(design._digest)
        return {
            "model": {
                "distributions": list(map(repr, self.space.templates)),
                "labels": list(self.space.labels),
                "free": list(self.model.free),
            },
            "truths": [[t.label, *map(identity_of, t.members)] for t in self.truths],
            "designs": [[d.label, *map(identity_of, d.items)] for d in self.designs],
            "systems": list(map(repr, self.targets)),
            "estimators": [[e.label, e.identity()] for e in self.estimators],
            "intervals": self._interval_names,
            "targets": {
                repr(f.target): joint_digest(f.digests) for f in self.functionals if f.digests
            },
            "methods": {kind.name: None for kind in self.intervals if is_users(kind)},
            "families": {name: joint_digest(digests) for name, digests in families.items()},
            "samplers": {name: joint_digest(digests) for name, digests in samplers.items()},
            "functions": {
                e.label: joint_digest(e.digests()) for e in self.estimators if e.digests()
            },
            **{
                name: getattr(self, name)
                for name in (
                    "replicates",
                    "seed",
                    "level",
                    "side",
                    "parameters",
                    "resamples",
                )
            },
        }

    def _units_and_draws(self, cell: int) -> tuple[list[int], list[float]]:
        """Each sample's units, and sums that show what a user's designs draw in this cell."""
        designs = self.designs[cell % len(self.designs)].items
        units, draws = [d.units if d else 0 for d in designs], []
        if any(d and d._has_user_code for d in designs):
            for side, rows in enumerate(self.batch(Chunk(cell, 0, _PILOT_REPLICATES)).data):
                if designs[side] is not None:
                    units[side] = round(float(rows.units.mean()))
                    draws += checksums(rows.terms)
        return units, draws

    def outline(self) -> dict[str, Any]:
        """What is needed, besides the tallies, to make the tables without the study's code."""
        strengths = self.space.layout.strengths
        cells: list[dict[str, Any]] = []
        for truth, (reliabilities, parameters) in zip(self.truths, self.true_values, strict=True):
            for design in self.designs:
                sizes, draws = self._units_and_draws(len(cells))
                kinds = " vs ".join(dict.fromkeys(d._name for d in design.items if d))
                labels = {"truth": truth.label, "design": design.label, "design_kind": kinds}
                sizes_by_side = {
                    "n_strength": sum(sizes[:strengths]),
                    "n_stress": sum(sizes[strengths:]),
                }
                cells.append(
                    {**labels, **sizes_by_side, "system": reliabilities, "parameter": parameters}
                    | ({"draws": draws} if draws else {})
                )
        return {"cells": cells, "rows": self.rows()}

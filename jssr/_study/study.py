"""``Study``: a grid of truths, designs, systems, estimators and intervals."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jssr._api.estimated import Immutable
from jssr._api.inputs import check_model
from jssr._api.progress import progress_bar
from jssr._api.targeted import check_resamples
from jssr._errors import InputError, whole_number
from jssr._estimation.status import NAMES
from jssr._inference.bounds import tail_probabilities
from jssr._inference.intervals import IntervalMethod
from jssr._model.model import Model
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr._numerics.random import seed_words
from jssr._runtime.arrays import take
from jssr._study import folder, running
from jssr._study.estimators import as_estimator
from jssr._study.estimators.base import as_interval
from jssr._study.grid import designs_of, truths_of
from jssr._study.plan import Chunk, Plan
from jssr._study.replicates import observed
from jssr._study.result import StudyResult, empty_sums

if TYPE_CHECKING:
    import pandas as pd

#: The limits on a cell's replicates and on a table's rows, so that a mistyped study is refused at
#: once.
MOST_REPLICATES = 10**9
MOST_ROWS = 10**6


@dataclass(frozen=True, eq=False)
class Replicate:
    """What ``Study.replay`` returns: one data set, and what each estimator made of it.

    Attributes:
        strength: The data, as ``fit`` takes them.
        stress: Likewise.
        table: A row for each system, estimator and interval, with its ``estimate``, ``lower``,
            ``upper`` and ``status``.
    """

    strength: Any
    stress: Any
    table: "pd.DataFrame"


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


class Study(Immutable):
    """A simulation study. Every estimator sees the same data sets, and nothing is redrawn.

    Args:
        model: What is fitted; it need not contain the truths.
        truths: ``(strength, stress)`` pairs of known distributions or fixed numbers, or of
            arrays that serve as finite populations. A dict gives them names. A copula as a third
            item makes the samples dependent pairs.
        designs: ``(strength, stress)`` pairs of designs, or a dict of them. One design serves a
            whole list of distributions; a side with no free parameter may have ``None``.
        systems: Systems or any other targets. By default, R for one component.
        estimators: A method of ``fit`` or of ``posterior``, ``"umvue"``, ``"mann-whitney"``, a
            ``Criterion``, a ``Bayes``, or a JAX function of ``(strength, stress[, system])`` that
            returns R. The first is the standard for efficiency.
        intervals: Methods of ``Fit.interval`` and ``Posterior.interval``. Each is computed for the
            estimators that it goes with.
        replicates: Data sets for each truth and design.
        seed: With the positions of a replicate's truth and design, and its index, fixes its data.
        level: Of the intervals.
        side: Of the intervals.
        parameters: Whether to tabulate the estimates of the parameters as well.
        resamples: For bootstrap intervals.

    Raises:
        InputError: An argument is not allowed or does not suit the others, or the study has over
            10**9 replicates a cell or 10**6 rows.

    Examples:
        >>> study = jssr.Study(
        ...     jssr.Model(jssr.Exponential(), jssr.Exponential()),
        ...     truths=[(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        ...     designs=[(jssr.SRS(10), jssr.SRS(10))],
        ...     estimators=["umvue", "mann-whitney"],
        ...     replicates=16,
        ... )
        >>> study.run().table[["estimator", "true_r", "failed"]]
              estimator  true_r  failed
        0         umvue    0.75       0
        1  mann-whitney    0.75       0
    """

    _plan: Plan

    def __init__(
        self,
        model: Model,
        *,
        truths: Sequence[Any] | Mapping[str, Any],
        designs: Sequence[Any] | Mapping[str, Any],
        systems: Sequence[Target | None] = (None,),
        estimators: Sequence[Any] = ("mle",),
        intervals: Sequence[str | IntervalMethod] = (),
        replicates: int = 1000,
        seed: int = 0,
        level: float = 0.95,
        side: str = "two-sided",
        parameters: bool = False,
        resamples: int = 999,
    ) -> None:
        check_model(model)
        seed_words(seed)
        p = tail_probabilities(level, side)
        kinds = list(map(as_interval, _listed(intervals)))
        if any(getattr(kind, "_needs", None) for kind in kinds):
            check_resamples(whole_number("resamples", resamples), p)
        plan = Plan(
            model,
            model._space,
            truths_of(truths, model),
            designs_of(designs, model),
            list(map(as_target, _listed(systems))),
            list(map(as_estimator, _listed(estimators))),
            kinds,
            whole_number("replicates", replicates),
            int(seed),
            float(level),
            side,
            bool(parameters),
            whole_number("resamples", resamples),
        )
        if not plan.targets or not plan.estimators:
            raise InputError("A study needs at least one system and one estimator.")
        if plan.replicates > MOST_REPLICATES or plan.cells * len(plan.rows()) > MOST_ROWS:
            raise InputError(
                f"A study is limited to {MOST_REPLICATES:,} replicates a cell and {MOST_ROWS:,} "
                "rows."
            )
        plan.with_pinned_families().check()
        vars(self)["_plan"] = plan

    def __repr__(self) -> str:
        plan = self._plan
        sizes = (
            f"{len(getattr(plan, name))} {name.replace('targets', 'systems')}"
            for name in ("truths", "designs", "targets", "estimators")
        )
        return f"Study({', '.join(sizes)}, {plan.replicates} replicates)"

    def run(
        self,
        output: str | PathLike[str] | None = None,
        *,
        client: Any = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> StudyResult:
        """Run the study, or resume it. None of these options changes the results.

        Args:
            output: A folder in which work is saved as it finishes, and the tables at the end.
            client: A Dask client, or a scheduler's address. Without one, all local devices are
                used.
            chunk_size: Replicates computed, and saved, at a time.
            progress: Whether to show a progress bar; by default, in a terminal or a notebook.

        Returns:
            The tables.

        Raises:
            InputError: The folder holds a different study or other files, or another run is using
                it.
        """
        plan, path = self._plan.pinned(), None if output is None else Path(output)
        size = plan.chunk_size() if chunk_size is None else whole_number("chunk_size", chunk_size)
        definition, outline = plan.definition(), plan.outline()
        sums, done = empty_sums(outline), []
        with contextlib.ExitStack() as stack:
            if path is not None:
                for chunk, chunk_sums in stack.enter_context(folder.claimed(path, plan)).items():
                    sums[chunk.cell] += chunk_sums
                    done.append(chunk)
            chunks = running.remaining(plan.cells, plan.replicates, done, size)
            finished: Any = (
                running.run_here(plan, chunks)
                if client is None
                else running.run_on_dask(self._plan, plan, chunks, client)
            )
            bar = stack.enter_context(
                progress_bar(
                    plan.cells * plan.replicates, progress, " replicates", int(sums[:, 0, 0].sum())
                )
            )
            for chunk, chunk_sums in stack.enter_context(contextlib.closing(finished)):
                if path is not None:
                    folder.write_chunk(path, chunk, chunk_sums)
                sums[chunk.cell] += chunk_sums
                bar.update(chunk.stop - chunk.first)
            result = StudyResult(definition, outline, sums)
            if path is not None:
                for name, text in _table_files(result, plan.parameters):
                    folder.write_whole(path / name, text)
        return result

    def replay(self, replicate: int, *, truth: int = 0, design: int = 0) -> Replicate:
        """Draw and analyse one replicate alone, with the random numbers that ``run`` gives it.

        Args:
            replicate: Its index, counted from 0.
            truth: The position of its truth, from 0.
            design: The position of its design, from 0.

        Returns:
            Its data and its estimates.

        Raises:
            InputError: One of the numbers is out of range.
        """
        import pandas as pd

        plan = self._plan.pinned()
        limits = {
            "replicate": (replicate, plan.replicates),
            "truth": (truth, len(plan.truths)),
            "design": (design, len(plan.designs)),
        }
        for name, (value, count) in limits.items():
            if whole_number(name, value, 0) >= count:
                raise InputError(
                    f"{name} = {value} is out of range: the study has {count}, counted from 0."
                )
        batch = plan.batch(Chunk(truth * len(plan.designs) + design, replicate, replicate + 1))
        values = [
            (output.estimate[0], *np.ravel(bounds), NAMES[np.ravel(output.status)[0]])
            for _, _, outputs in plan.results(batch)
            for output in outputs
            for bounds in list(output.bounds.values()) or [[np.nan] * 2]
        ]
        table = (
            pd.DataFrame(plan.rows())
            .drop(columns="position")
            .join(pd.DataFrame(values, columns=["estimate", "lower", "upper", "status"]))
        )
        strength, stress = jax.tree.map(
            np.asarray,
            observed(batch.designs, batch.lists, take(batch.arrays, 0)),
        )
        return Replicate(strength, stress, table)


def _table_files(result: StudyResult, with_parameters: bool) -> Iterator[tuple[str, str]]:
    """The name and the text of each table that a finished study writes to its folder."""
    for stem, parameters in {"table": False, "parameters": True}.items():
        if with_parameters or not parameters:
            for suffix, form in {
                "csv": result.to_csv,
                "md": result.to_markdown,
                "tex": result.to_latex,
            }.items():
                yield f"{stem}.{suffix}", form(parameters=parameters)

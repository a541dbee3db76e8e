"""A user's criterion, as the programs that it traces to at one moment."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.criteria.objective import BuiltInCriterion, Criterion
from jssr._estimation.criteria.ordered import Ordered, OrderedSample, censoring, ordered
from jssr._families.base import Distribution
from jssr._model.layout import ParameterSpace
from jssr._model.supports import with_probes
from jssr._runtime.arrays import Array, DeviceArray, is_traced
from jssr._runtime.user_code.programs import SCALAR, Program
from jssr._samples.rows import Rows

PADDED = (
    "Censored samples, and samples of different sizes, are padded. Return a term for each value, "
    "made from sample.x, sample.rank, sample.position and sample.n, without len, sum or reversal; "
    "or leave the padding out with jnp.where(sample.present, ...)."
)


def _columns(data: Ordered) -> list[Array]:
    """The arrays that an ``OrderedSample`` reads, in the order that a program takes them."""
    return [data.x, data.present, data.at_risk, data.log_survival, data.variance]


def _size(rows: Rows) -> int:
    size = (rows.length or 0) if is_traced(rows.terms) else int(rows.sizes.max())
    return max(size, 1)  # a side with no values is refused later, with its cause


def _is_exact(criterion: Criterion, rows: Rows) -> bool:
    """Whether the samples that the criterion accepts are complete, and of one size."""
    censored = criterion.handles_censoring and censoring(rows).applies
    if is_traced(rows.terms):
        return censored is False and rows.length is not None
    return not (np.any(censored) or np.ptp(rows.sizes))


def _total(
    source: Criterion, exact: bool, guarded: bool, dist: Distribution, *columns: DeviceArray
) -> DeviceArray:
    x, present, at_risk, log_survival, variance = columns
    size = np.empty((0, len(x))) if exact else None
    data = Ordered(x, present, None, at_risk, log_survival, variance, None, None, None, None, size)
    return jnp.asarray(source._total(dist, data, guarded), float)


@dataclass(frozen=True)
class TracedCriterion(Criterion):
    """A user's criterion as traced programs. Kernels are cached by them, so never go stale."""

    label: str
    #: Whether every sample is complete and each side has one size, so that none is padded.
    exact: bool
    #: For each family's structure and each length of sample.
    programs: tuple[tuple[Any, int, Program], ...]
    #: What it was traced from, since a program cannot be pickled.
    origin: tuple[Criterion, list[tuple[Distribution, int, bool]]] = field(compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _traced, (self.exact, *self.origin)

    @property
    def name(self) -> str:
        return self.label

    def _digests(self) -> list[str | None]:
        return [program.digest for *_, program in self.programs]

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        return self._total(dist, sample._data, True)

    def _prepare(self, rows: Rows, free: int) -> Any:
        data = ordered(rows, free)
        size = np.zeros((len(data.x), 0, _size(rows)))
        return data._replace(size=size) if self.exact else data

    def _run(self, dist: Distribution, data: Ordered, length: int) -> DeviceArray:
        structure = jax.tree.structure(dist)
        (program,) = (
            candidate
            for traced_structure, n, candidate in self.programs
            if (traced_structure, n) == (structure, length)
        )
        columns = (
            jnp.pad(column[:length], (0, max(length - len(column), 0))) for column in _columns(data)
        )
        return program(
            [jnp.asarray(leaf, float) for leaf in jax.tree.leaves(dist._with({}))], *columns
        )

    def _length(self, dist: Distribution, data: Ordered) -> int:
        if self.exact:
            return int(data.size.shape[-1])
        # Sides that are fitted together are padded further, and that is cut off again.
        structure = jax.tree.structure(dist)
        return max(
            n
            for traced_structure, n, _ in self.programs
            if traced_structure == structure and n <= len(data.x)
        )

    def _total(self, dist: Distribution, data: Any, guarded: bool) -> Array:
        if not data.free.shape[-1]:  # a known side
            return 0.0
        total = self._run(dist, data, self._length(dist, data))
        return total if data.weight is None else data.weight * total

    def with_more_padding(self, dist: Distribution, data: Ordered) -> DeviceArray:
        """One side's misfit with one more entry of any padding, which should not change it."""
        return self._run(dist, data, self._length(dist, data) + (not self.exact))


def _traced(
    exact: bool, criterion: Criterion, cases: Iterable[tuple[Distribution, int, bool]]
) -> TracedCriterion:
    """Trace a criterion for each case: a distribution, a length, and whether its support moves."""
    cases, programs = list(cases), {}
    for dist, length, guarded in sorted(cases, key=lambda case: not case[2]):
        if (key := (jax.tree.structure(dist), length)) in programs:
            continue
        arguments = (
            jax.tree.map(lambda _: SCALAR, dist),
            *[jax.ShapeDtypeStruct((length,), float)] * 5,
        )
        try:
            programs[key] = Program(partial(_total, criterion, exact, guarded), *arguments)
        except InputError as error:
            raise InputError(f"{error} {'' if exact else PADDED}".strip()) from error.__cause__
    entries = tuple((*key, program) for key, program in programs.items())
    return TracedCriterion(criterion.name, exact, entries, (criterion, cases))


def pinned_criterion(
    criterion: Criterion, space: ParameterSpace, data: Sequence[Rows]
) -> Criterion:
    """A copy that keeps the code of this moment, for this model and samples like these."""
    if isinstance(criterion, BuiltInCriterion):
        return criterion
    sides = [n for n, slots in enumerate(space.layout.slots) if slots]
    exact = all(_is_exact(criterion, data[n]) for n in sides)
    cases = (
        (with_probes(space.templates[n]), length, space.layout.moving[n])
        for n in sides
        for length in ([_size(data[n])] if exact else [data[n].width, data[n].width + 1])
    )
    return _traced(exact, criterion, cases)

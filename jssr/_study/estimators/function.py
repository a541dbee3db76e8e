"""A user's function of the data as an estimator, which only a study takes."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp

from jssr._errors import InputError
from jssr._estimation.status import Status
from jssr._model.functional import Functional
from jssr._model.systems import SINGLE
from jssr._runtime.arrays import Array, take
from jssr._runtime.batching import map_rows
from jssr._runtime.user_code.programs import Program, shapes_of
from jssr._study.estimators.base import (
    Estimator,
    EstimatorOutput,
    Kind,
)
from jssr._study.replicates import Replicates, observed


def _run_program(program: Program, _: None, arrays: Any) -> Array:
    return program(arrays)


@dataclass(frozen=True)
class Function(Estimator):
    """A user's JAX function of ``(strength, stress)``, or of ``(strength, stress, system)``."""

    function: Callable[..., Any]
    #: For each design and target.
    programs: Mapping[tuple[Any, str], Program] = field(default_factory=dict)
    is_function = True

    @property
    def label(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def _takes_system(self) -> bool:
        arguments = inspect.signature(self.function).parameters
        return (
            "system" in list(arguments)[2:3]
            or sum(argument.default is argument.empty for argument in arguments.values()) > 2
        )

    def updated_identity(self, stored: Any) -> Any:
        return None if isinstance(stored, str) else "not a function"

    def _traced(self, batch: Replicates, target: Functional) -> Program:
        """The function traced for one design and target, as a program of one replicate's arrays."""

        def estimate(arrays: Any) -> Array:
            samples = observed(batch.designs, batch.lists, arrays)
            value = jnp.asarray(
                self.function(*samples, *[target.target] * self._takes_system), float
            )
            if value.shape != ():
                raise InputError(
                    f"An estimator must return one number, but {self.function!r} returns shape "
                    f"{value.shape}."
                )
            return value

        return Program(estimate, shapes_of(take(batch.arrays, 0)))

    def pinned(self, batches: Iterable[Replicates], targets: Sequence[Functional]) -> Self:
        programs = {
            (b.designs, repr(target.target)): self._traced(b, target)
            for b in batches
            for target in targets
        }
        return replace(self, programs=programs)

    def digests(self) -> list[str | None]:
        return [program.digest for program in self.programs.values()]

    def check(
        self, batch: Replicates, targets: Sequence[Functional], intervals: Sequence[Kind]
    ) -> None:
        if not self._takes_system and any(target.target != SINGLE for target in targets):
            raise InputError(
                f"The study has systems, so {self.label} must take (strength, stress, system)."
            )

    def apply(
        self, batch: Replicates, target: Functional, intervals: Sequence[Kind]
    ) -> EstimatorOutput:
        static = (self.programs[batch.designs, repr(target.target)],)
        arrays, width = batch.arrays, sum(rows.width for rows in batch.data)
        return EstimatorOutput(
            map_rows(_run_program, static, None, jax.tree.leaves(arrays), width=width),
            Status.CONVERGED,
            {},
        )

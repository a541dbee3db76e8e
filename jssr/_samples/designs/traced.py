"""A user's design as a traced program, for one kind of source."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from jssr._errors import InputError
from jssr._numerics.random import key_of
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.user_code.programs import Program, TracedCode, shapes_of
from jssr._samples.observed import Complete
from jssr._samples.rows import Rows, padded
from jssr._samples.sample import Sample, kind_of
from jssr._samples.schemes.expected import HazardAt
from jssr._samples.schemes.sources import Population, Source
from jssr._samples.terms import Terms


class Drawn(NamedTuple):
    """One draw from a user's design, in the forms that its callers need."""

    terms: Terms
    stated_units: Array
    #: As ``design.sample`` returns it.
    sample: Any


def _as_drawn(design: Any, sample: Any) -> Drawn:
    """What ``draw`` returned, checked."""
    name = type(design).__name__
    if not isinstance(sample, Sample | jax.Array | np.ndarray):
        raise InputError(f"{name}.draw must return a sample or an array, not {sample!r:.80}.")
    wrapped = sample if isinstance(sample, Sample) else Complete(sample)
    if len(wrapped._shape) != 1 or not len(wrapped):
        raise InputError(
            f"{name}.draw must return one data set, whose values are a flat array that is not "
            f"empty, not shape {wrapped._shape}."
        )
    return Drawn(wrapped._terms(), wrapped._stated_units(), sample)


class Sampler(TracedCode):
    """``design.draw``, traced for keys and sources of these shapes.

    Its program gives flat lists, and the samples are put together outside compiled code: two
    designs may have equal programs, and so share that code, and yet give other kinds of sample.
    """

    def __init__(self, design: Any, key: Any, source: Source) -> None:
        self._design, self._key = design, key

        def run(key: DeviceArray, source: Source) -> list[DeviceArray]:
            drawn = _as_drawn(design, design._draw_with_design(key, source))
            self.kind = (
                drawn.sample._kind if isinstance(drawn.sample, Sample) else kind_of(Complete)
            )
            self.length: int = len(drawn.terms.x)
            leaves, self._structure = jax.tree.flatten(drawn)
            return [jnp.asarray(leaf) for leaf in leaves]

        try:
            self.program = Program(run, key, shapes_of(source))
        except AttributeError as error:
            if not isinstance(error.obj, Population):
                raise
            raise InputError(
                f"{design!r} cannot sample a finite population, which has no {error.name}. It has "
                "sample, ppf, isf, cdf, sf and mean."
            ) from error
        used = self.unflatten(self.program.shapes).terms.used
        super().__init__(self.program, self.kind.name, repr(used))

    def check_random(self, source: Source) -> None:
        """Raise if ``draw`` takes random numbers from anything but its key.

        Tracing turns those into constants, which every replicate would share. They show as a
        program that ignores its key, or that differs when it is traced again.
        """
        jaxpr = self.program.jaxpr
        uses_key = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1][0]
        if not uses_key or self.digest != Sampler(self._design, self._key, source).digest:
            raise InputError(
                f"{type(self._design).__name__}.draw must take all its random numbers from its "
                "key, by jax.random or dist.sample(key, shape). Those from NumPy or from a fixed "
                "seed would be the same in every replicate."
            )

    def unflatten(self, leaves: list[Any]) -> Drawn:
        return jax.tree.unflatten(self._structure, leaves)

    def draw_rows(
        self, sources: Any, owners: np.ndarray, words: np.ndarray, paths: np.ndarray, width: int
    ) -> Drawn:
        """Draw from source ``owners[i]`` with the key at ``paths[i]``; pad the terms to a width."""
        inputs = Take(sources, owners), paths.astype(np.uint32)
        drawn = self.unflatten(
            map_rows(_program_kernel, (self.program,), words, *inputs, width=width)
        )
        return drawn._replace(terms=padded(drawn.terms, width))


def _program_kernel(program: Program, words: Any, source: Any, path: Any) -> Any:
    return program(key_of(words, path), source)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class TracedScheme:
    """The scheme of samples that name a user's design. It draws with the design's ``Sampler``."""

    label: str
    rows: Rows
    sampler_for: Callable[[Source], Sampler]
    has_set_times = True  # the safe assumption

    def draw(self, key: DeviceArray, source: Source) -> Terms:
        sampler = self._checked_sampler(source)
        return sampler.unflatten(sampler.program(key, source)).terms

    def _checked_sampler(self, source: Source) -> Sampler:
        """The sampler for a source, provided that it gives samples of the rows' kind and length."""
        sampler, rows = self.sampler_for(source), self.rows
        if sampler.kind != rows.kind:
            raise InputError(
                f"{self.label}: a {rows.kind.name} sample cannot come from the design "
                f"{rows.design!r}, which gives {sampler.kind.name}."
            )
        if sampler.length != rows.length:
            raise InputError(
                f"{self.label}: the sample has {rows.length or 'differing numbers of'} values, but "
                f"its design {rows.design!r} has {sampler.length}."
            )
        return sampler

    def draw_rows(
        self, sources: Any, owners: np.ndarray, words: np.ndarray, paths: np.ndarray
    ) -> Terms:
        sampler = self._checked_sampler(jax.tree.map(lambda leaf: leaf[0], sources))
        return sampler.draw_rows(sources, owners, words, paths, self.rows.width).terms

    def expected(self, hazard_at: HazardAt) -> NoReturn:
        raise no_expected_information(self.rows.design)


def no_expected_information(design: Any) -> InputError:
    return InputError(
        f"The expected information is not available for {design!r}, which states only how to draw "
        "a sample. Use the observed information."
    )

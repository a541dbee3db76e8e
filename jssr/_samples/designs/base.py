"""The base class of every design, and the fixed copy of one that a study or bootstrap uses."""

import abc
import contextlib
from collections.abc import Iterable
from functools import partial
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, whole_number
from jssr._naming import Named
from jssr._numerics.random import as_key, key_of
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.settings import require_x64
from jssr._runtime.sharded import on_each_device
from jssr._runtime.user_code.programs import Program, joint_digest, shapes_of
from jssr._samples.designs.traced import Sampler, TracedScheme, no_expected_information
from jssr._samples.rows import Rows
from jssr._samples.sample import Sample
from jssr._samples.schemes.base import Scheme
from jssr._samples.schemes.sources import Source, as_source, pinned_source


class Simulated(NamedTuple):
    """A batch of samples drawn from a design."""

    rows: Rows
    #: Arrays with a row each, from which ``_sample_of`` makes the sample that a user sees.
    arrays: Any


class Pinned(Protocol):
    """What a study or a bootstrap needs of a design, fixed against later edits to a user's code.

    A built-in design is its own pinned form. A user's is pinned as a ``TracedDesign``.
    """

    @property
    def size(self) -> int:
        """The number of terms in a sample."""

    @property
    def units(self) -> int | None:
        """The number of units in a sample; ``None`` if only drawing some can tell."""

    @property
    def _name(self) -> str: ...

    @property
    def _has_user_code(self) -> bool:
        """As for a ``Design``."""

    @property
    def _digest(self) -> str | None:
        """A digest of the user's code: empty if there is none, ``None`` if it cannot be made."""

    def _scheme(self, width: int) -> Scheme:
        """The scheme, padded to ``width`` values."""

    def _scheme_for(self, label: str, rows: Rows) -> Scheme:
        """The scheme of samples that name this design, at their width."""

    def _simulate(
        self, source: Source, width: int, words: np.ndarray, paths: np.ndarray
    ) -> Simulated:
        """One sample for each of ``paths``, whose key derives from it and the seed ``words``."""

    def _sample_of(self, arrays: Any) -> Any:
        """One row of ``Simulated.arrays`` as ``design.sample`` would return it."""


class Design(Named, abc.ABC):
    """How a sample is drawn: the base class of the designs.

    A subclass defines ``draw``, and is best a frozen dataclass of its settings. It then works in
    ``sample``, the parametric bootstrap and a study. Its code is traced afresh at each of those
    calls, so an edit to it, or to a constant that it reads, takes effect at once.

    Attributes:
        independent: Set it to True if no unit's censoring depends on the other units. That allows
            the nonparametric bootstrap of the ``Censored`` or ``IntervalCensored`` that it gives.

    Raises:
        TypeError: If a subclass without ``draw`` is instantiated.

    Examples:
        >>> class Maxima(jssr.Design):  # the greatest of each of five sets of three
        ...     def draw(self, key, dist):
        ...         return jssr.Ranked(dist.sample(key, (5, 3)).max(1), [3] * 5, set_size=3)
        >>> Maxima().sample(0, jssr.Exponential(1.0), replicates=100).values.shape
        (100, 5)
    """

    independent: ClassVar[bool] = False

    @abc.abstractmethod
    def draw(self, key: Array, dist: Any) -> Any:
        """Draw one sample, in ``jax.numpy`` and ``jax.random``.

        Args:
            key: A JAX key.
            dist: A distribution with all its public methods. A finite population comes as an
                object with ``sample``, ``ppf``, ``isf``, ``cdf``, ``sf`` and ``mean``.

        Returns:
            A ``jssr.Sample`` whose arrays have fixed shapes, or an array of independent values.
        """

    def sample(self, key: Array | int, dist: Any, *, replicates: int | None = None) -> Any:
        """Draw one sample or a batch. It works under ``jit`` and ``vmap``.

        Args:
            key: A JAX key or an integer seed.
            dist: A fully known distribution, or an array of values to sample with replacement.
            replicates: The number of data sets, one a row, in a batch for ``fit_many``.

        Returns:
            What ``draw`` returns. A ``Sample`` carries this design, unless its own arrays
            determine the design.

        Raises:
            InputError: If a parameter is free or an array, JAX cannot trace ``draw``, or
                a batch is asked of a ``draw`` that takes random numbers from anything but its key.
        """
        require_x64()
        count = None if replicates is None else whole_number("replicates", replicates)
        inputs = as_key(key), pinned_source(as_source(dist))
        return on_each_device(partial(self._sample, count), *inputs)

    @property
    def _has_user_code(self) -> bool:
        """Whether a user wrote any of it, so that a study must check it and keep its digest."""
        return True

    def _sample(self, count: int | None, key: DeviceArray, source: Source) -> Any:
        sampler = Sampler(self, jax.ShapeDtypeStruct(key.shape, key.dtype), source)
        if count is not None:
            sampler.check_random(source)
        return sampler.unflatten(_run(sampler.program, count, key, source)).sample

    def _draw_with_design(self, key: DeviceArray, source: Source) -> Any:
        """The result of ``draw``, with its ``design`` set to this one."""
        sample = self.draw(key, source)
        if not isinstance(sample, Sample):
            return sample
        return sample._unchecked(**{**vars(sample), "design": self})

    def _pinned(self, sources: Iterable[Source] = (), others: Iterable[Source] = ()) -> Pinned:
        """The design as its code stands now, traced for each source.

        An error in tracing it for ``sources`` is raised at once; one for ``others`` is put off
        until that source is used.
        """
        traced = TracedDesign(self)
        for source in sources:
            traced.sampler_for(source)
        for source in others:
            with contextlib.suppress(Exception):
                traced.sampler_for(source)
        return traced

    def _check_samples(self, label: str, rows: Rows) -> None:
        """Raise if it could not have given these samples. A user's is checked when it is traced."""


def each_replicate(draw: Any, count: int | None, key: DeviceArray, source: Source) -> Any:
    """One draw or, with a ``count``, a batch in which each row has its own key."""
    if count is None:
        return draw(key, source)
    return jax.vmap(lambda n: draw(jax.random.fold_in(key, n), source))(jnp.arange(count))


@partial(jax.jit, static_argnums=(0, 1))
def _run(program: Program, count: int | None, key: DeviceArray, source: Source) -> Any:
    return each_replicate(program, count, key, source)


class TracedDesign:
    """A user's design, with the program that it traces to for each kind of source."""

    units = None
    _has_user_code = True

    def __init__(self, design: Design) -> None:
        self._design, self._name = design, type(design).__name__
        self.independent = design.independent
        self._text = repr(design)
        self._samplers: dict[Any, Sampler] = {}

    def __repr__(self) -> str:
        return self._text

    def sampler_for(self, source: Source) -> Sampler:
        leaves, structure = jax.tree.flatten(shapes_of(source))
        if (signature := (structure, *leaves)) not in self._samplers:
            key = jax.eval_shape(key_of, np.zeros(2, np.uint32))
            sampler = Sampler(self._design, key, source)
            sampler.check_random(source)
            self._samplers[signature] = sampler
        return self._samplers[signature]

    @property
    def size(self) -> int:
        return max(sampler.length for sampler in self._samplers.values())

    @property
    def _digest(self) -> str | None:
        return joint_digest(sampler.digest for sampler in self._samplers.values())

    def _pinned(self, *_: Any) -> "TracedDesign":
        return self

    def _scheme(self, width: int) -> Scheme:
        raise no_expected_information(self)

    def _scheme_for(self, label: str, rows: Rows) -> Scheme:
        return TracedScheme(label, rows, self.sampler_for)

    def _simulate(
        self, source: Source, width: int, words: np.ndarray, paths: np.ndarray
    ) -> Simulated:
        sampler = self.sampler_for(source)
        sources = jax.tree.map(lambda leaf: np.asarray(leaf)[None], source)
        drawn = sampler.draw_rows(sources, np.zeros(len(paths), int), words, paths, width)
        rows = Rows(drawn.terms, sampler.kind, self, sampler.length, drawn.stated_units)
        return Simulated(rows, drawn.sample)

    def _sample_of(self, arrays: Any) -> Any:
        return arrays


def check_design(label: str, rows: Rows) -> None:
    """Raise if samples name a design that could not have given them."""
    for number, block in enumerate(rows.blocks):
        check_design(f"{label}, block {number}", block)
    if rows.design is None or rows.blocks:
        return
    if not isinstance(rows.design, Design):
        raise InputError(
            f"{label}: a {rows.kind.name} sample cannot come from the design {rows.design!r}."
        )
    rows.design._check_samples(label, rows)

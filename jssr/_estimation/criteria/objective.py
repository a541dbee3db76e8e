"""What an estimator minimises: a ``Criterion`` for one sample, and its sum over a model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._estimation.criteria.ordered import OrderedSample, censoring, ordered
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.formulas.tables import tabulated
from jssr._model.layout import Layout, Transform, joint_log_likelihood
from jssr._numerics.derivatives import LocalFunction, Scalars
from jssr._runtime.arrays import Array, DeviceArray
from jssr._samples.rows import Rows
from jssr._samples.sample import Objection
from jssr._samples.terms import log_likelihood


class RowFunction(NamedTuple):
    """The objective for one data set, as a function of the unconstrained coordinates."""

    near: LocalFunction
    size: Array  # the number of observations behind it

    def __call__(self, u: Scalars) -> DeviceArray:
        return self.near(u)(u)


class FitData(NamedTuple):
    """What a criterion needs of a row, or of a batch."""

    sides: Sequence[Any]  # each sample as the criterion has prepared it
    limits: Array


class Objective(Hashable, Protocol):
    """A hashable object that builds, for each row, a function of the unconstrained coordinates."""

    @property
    def layout(self) -> Layout: ...

    def transform(self, shared: Any, row: Any) -> Transform: ...

    def build(self, shared: Any, row: Any) -> RowFunction: ...


class Criterion(ABC):
    """An estimator, given by the misfit of a distribution to a sample that it minimises.

    A subclass defines ``misfit``, and an instance goes wherever a method's name does. A model's
    misfit is the sum over its sides. Standard errors are a sandwich of the misfit's derivatives,
    so it must be smooth in the parameters and the values; its scale does not matter.

    Attributes:
        name: Its label in results and tables. By default, the name of the class.
        handles_censoring: Set it if the estimator is consistent for right-censored samples, as one
            that compares ``F(x)`` with ``sample.position`` is. Otherwise they are refused.

    Examples:
        >>> class CramerVonMises(jssr.Criterion):
        ...     def misfit(self, dist, sample):
        ...         return (dist.cdf(sample.x) - (sample.rank - 0.5) / sample.n) ** 2
        >>> x = jssr.datasets.load("jute").strength
        >>> jssr.fit_distribution(jssr.Weibull(), x, method=CramerVonMises()).method
        'CramerVonMises'
    """

    handles_censoring: ClassVar[bool] = False
    #: Whether its curvature is like the log-likelihood's, as the optimiser's tolerances assume.
    _on_scale: ClassVar[bool] = False

    @abstractmethod
    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        """The misfit, in ``jax.numpy``: a term for each entry of ``sample.x``, or their total.

        Args:
            dist: The distribution at trial parameters, with all its usual methods.
            sample: The ordered values, with their ranks and plotting positions.

        Returns:
            The terms, of which jssr adds up those that are not padding; or one number, which for
            a padded sample must leave the padding out itself.
        """

    @cached_property
    def name(self) -> str:
        """Its label in results and tables. By default, the name of the class."""
        return type(self).__name__

    @property
    def _title(self) -> str:
        return self.name

    def _prepare(self, rows: Rows, free: int) -> Any:
        """The pytree of NumPy rows that ``_total`` takes. It has a mask called ``present``."""
        return ordered(rows, free)

    def _objections(self, rows: Rows) -> list[Objection]:
        """The samples for which the estimator is not consistent."""
        unordered = rows.kind.unordered(rows.terms)
        return [unordered] if self.handles_censoring else [unordered, censoring(rows)]

    def _start_from(self, rows: Rows) -> list[Rows]:
        """The samples from which starting values are guessed."""
        return [rows]

    def _total(self, dist: Distribution, data: Any, guarded: bool) -> Array:
        """The misfit of one side. Unless ``guarded``, the values are inside the support."""
        sample = OrderedSample(data)
        with derived.without_checks(dist, () if guarded else (sample.x, data.x)):
            terms = self.misfit(dist, sample)
        if not isinstance(terms, jax.Array | float) or np.shape(terms) not in ((), sample.x.shape):
            description = (
                f"shape {terms.shape}" if isinstance(terms, jax.Array) else f"{terms!r:.40}"
            )
            raise InputError(
                f"{self.name}.misfit must return a JAX array with a term for each value, or their "
                f"total, not {description}."
            )
        return jnp.sum(jnp.where(sample.present, terms, 0.0)) if np.ndim(terms) else terms

    def _digests(self) -> list[str | None]:
        """The digests of the user's code that a pinned copy runs; none for a built-in criterion."""
        return []

    def _undefined(self, value: Array, layout: Layout) -> Array:
        """A mask of the rows whose minimum misfit shows that the estimator does not exist."""
        return np.zeros(len(value), bool)


@dataclass(frozen=True)
class BuiltInCriterion(Criterion):
    """A criterion whose code is fixed, so kernels call it directly and are cached by its class."""

    handles_censoring = True
    _on_scale = True


class Likelihood(BuiltInCriterion):
    """Minus the log-likelihood, which takes the terms of any design in place of ordered values."""

    name, _title = "mle", "maximum likelihood"

    def misfit(self, dist: Distribution, sample: OrderedSample) -> Array:
        return -dist.logpdf(sample.x)

    def _prepare(self, rows: Rows, free: int) -> Any:
        return rows.terms

    def _objections(self, rows: Rows) -> list[Objection]:
        return []

    def _total(self, dist: Distribution, data: Any, guarded: bool) -> DeviceArray:
        return -log_likelihood(dist, data, guarded)


class TwoStep(Likelihood):
    """The likelihood of the margins alone, and then that of the joint factors given them."""

    name, _title = "two-step", "two-step maximum likelihood"


LIKELIHOOD, TWO_STEP = Likelihood(), TwoStep()


@dataclass(frozen=True)
class Misfit:
    """A criterion summed over a model's sides. With a joint factor, it is a likelihood."""

    layout: Layout
    criterion: Criterion = LIKELIHOOD

    def of(
        self, dists: Sequence[Any], data: Sequence[Any], fixed_margins: Sequence[Any] | None = None
    ) -> DeviceArray:
        """The total misfit. The joint factors take their margins from any ``fixed_margins``."""
        dists = tabulated(dists)
        total: Array = sum(map(self.criterion._total, dists, data, self.layout.guarded))
        factors = self.layout.given_margins(fixed_margins or dists, data)
        return total - joint_log_likelihood(factors, dists) if factors else total

    def transform(self, shared: Any, row: FitData) -> Transform:
        return Transform(self.layout, shared, row.limits)

    def build(self, shared: Any, row: FitData) -> RowFunction:
        data, transform = row.sides, self.transform(shared, row)
        size = sum(jnp.sum(side.present, dtype=float) for side in data)

        def near(anchor: Scalars) -> Callable[[Scalars], DeviceArray]:
            # Its gradient at the anchor is then the estimating equations of both steps.
            fixed_margins = transform.dists(anchor) if self.criterion == TWO_STEP else None
            return lambda u: self.of(transform.dists(u), data, fixed_margins)

        return RowFunction(near, size)

"""What an estimator minimises."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
import numpy as np

from jssr._families.base import Distribution
from jssr._model.layout import Chart, Layout
from jssr._numerics.arrays import Array
from jssr._numerics.derivatives import Anchored
from jssr._samples.rows import Rows
from jssr._samples.terms import log_likelihood


class Objective(Hashable, Protocol):
    """A hashable recipe for a function of the unconstrained coordinates."""

    @property
    def layout(self) -> Layout: ...

    def chart(self, shared: Any, row: Any) -> Chart: ...

    def build(self, shared: Any, row: Any) -> tuple[Anchored, Array]:
        """The function for one row, and the number of observations behind it."""
        ...


@dataclass(frozen=True)
class Criterion:
    """The misfit of one distribution to one sample; a model's is the sum over its sides.

    This one is the negative log-likelihood. Any other should likewise have a curvature of the order
    of the sample size, since the optimiser's tolerances are absolute.
    """

    name: ClassVar[str] = "mle"
    title: ClassVar[str] = "maximum likelihood"

    def prepare(self, rows: Rows, free: int) -> Any:
        """The pytree of NumPy rows that ``misfit`` takes. It has a mask called ``present``."""
        return rows.terms

    def objection(self, rows: Rows) -> str | None:
        """Why the estimator is not consistent for this kind of sample, if it is not."""
        return None

    def start_from(self, rows: Rows) -> list[Rows]:
        """The samples from which starting values are guessed."""
        return [rows]

    def misfit(self, dist: Distribution, data: Any, guarded: bool) -> Array:
        return -log_likelihood(dist, data, guarded)

    def undefined(self, value: np.ndarray, layout: Layout) -> np.ndarray:
        """Rows whose least misfit shows that the estimator has no value."""
        return np.zeros(len(value), bool)


LIKELIHOOD = Criterion()


@dataclass(frozen=True)
class Misfit:
    """A criterion summed over a model's sides. A row is ``(data for each side, limits)``."""

    layout: Layout
    criterion: Criterion = LIKELIHOOD

    def of(self, dists: Sequence[Distribution], data: Sequence[Any]) -> Array:
        return sum(map(self.criterion.misfit, dists, data, self.layout.guarded))

    def chart(self, shared: Any, row: Any) -> Chart:
        return Chart(self.layout, shared, row[1])

    def build(self, shared: Any, row: Any) -> tuple[Anchored, Array]:
        data, chart = row[0], self.chart(shared, row)
        size = sum(jnp.sum(side.present, dtype=float) for side in data)
        return lambda _: lambda u: self.of(chart.dists(u), data), size

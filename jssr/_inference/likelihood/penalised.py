"""An objective plus a function of the target: ``objective(u) + tilt(psi(u))``.

The tilt is a quadratic penalty for a constrained fit, and minus a logarithm for Tierney and
Kadane's approximation. If the target is an integral, its nodes are placed at the point where the
derivatives are taken, and are not themselves differentiated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jssr._estimation.criteria.objective import Objective, RowFunction
from jssr._estimation.search.searches import Problems
from jssr._model.functional import Functional, Signed
from jssr._model.layout import Layout
from jssr._numerics.derivatives import Scalars
from jssr._runtime.arrays import DeviceArray

#: Takes the target on its link's scale and a row's settings.
Tilt = Callable[[DeviceArray, Any], DeviceArray]


class _Shared(NamedTuple):
    inner: Any
    target: Signed


class _Row(NamedTuple):
    inner: Any
    settings: Any


@dataclass(frozen=True)
class Tilted:
    """An ``Objective``, whose target is integrated by the rule numbered ``rule``."""

    inner: Objective
    tilt: Tilt
    rule: int

    @property
    def layout(self) -> Layout:
        return self.inner.layout

    def transform(self, shared: _Shared, row: _Row) -> Any:
        return self.inner.transform(shared.inner, row.inner)

    def build(self, shared: _Shared, row: _Row) -> RowFunction:
        function, size = self.inner.build(shared.inner, row.inner)
        sides, kernel = self.transform(shared, row).sides, shared.target

        def near(anchor: Scalars) -> Callable[[Scalars], DeviceArray]:
            nodes = kernel.inner.nodes(self.rule, sides(anchor))

            def objective(u: Scalars) -> DeviceArray:
                linked = kernel.linked(self.rule, sides(u), nodes)[0]
                return function(anchor)(u) + self.tilt(linked, row.settings)

            return objective

        return RowFunction(near, size)


def penalised_problems(
    base: Problems, tilt: Tilt, settings: Any, functional: Functional, rule: int
) -> Problems:
    """The problems ``base`` with a tilt added. ``settings`` holds arrays with an entry a row."""
    width = max(base.width, functional.kernel.inner.width(rule))
    return Problems(
        Tilted(base.objective, tilt, rule),
        _Shared(base.shared, functional.kernel),
        _Row(base.rows, settings),
        width,
    )

"""An objective plus a function of a target, minimised with any integral inside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jssr._estimation.objective import Objective
from jssr._estimation.searches import Problems
from jssr._model.functional import Functional
from jssr._model.layout import Layout
from jssr._numerics.arrays import Array
from jssr._numerics.derivatives import Anchored, Scalars

#: Takes the target on its link's scale and a row's settings.
Tilt = Callable[[Array, Any], Array]


@dataclass(frozen=True)
class Tilted:
    inner: Objective
    tilt: Tilt
    rule: int

    @property
    def layout(self) -> Layout:
        return self.inner.layout

    def chart(self, shared: Any, row: Any) -> Any:
        return self.inner.chart(shared[0], row[0])

    def build(self, shared: Any, row: Any) -> tuple[Anchored, Array]:
        function, size = self.inner.build(shared[0], row[0])
        sides, kernel = self.chart(shared, row).sides, shared[1]

        def near(anchor: Scalars) -> Callable[[Scalars], Array]:
            nodes = kernel.inner.nodes(self.rule, sides(anchor))

            def objective(u: Scalars) -> Array:
                linked = kernel.linked(self.rule, sides(u), nodes)[0]
                return function(anchor)(u) + self.tilt(linked, row[1])

            return objective

        return near, size


def tilted_problems(
    base: Problems, tilt: Tilt, settings: Any, functional: Functional, rule: int
) -> Problems:
    width = max(base.width, functional.kernel.inner.width(rule))
    return Problems(
        Tilted(base.objective, tilt, rule),
        (base.shared, functional.kernel),
        (base.rows, settings),
        width,
    )

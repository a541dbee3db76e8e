"""An objective plus a function of R, minimised with the integral for R inside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jssr._estimation.objective import Objective
from jssr._estimation.searches import Problems
from jssr._model.evaluate import rule_width
from jssr._model.integral import logit_reliability, place_nodes
from jssr._model.layout import Layout
from jssr._model.wiring import Wiring
from jssr._numerics.arrays import Array
from jssr._numerics.derivatives import Anchored, Scalars

#: Takes the logit of R and a row's settings.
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
        sides, wiring = self.chart(shared, row).sides, shared[1]

        def near(anchor: Scalars) -> Callable[[Scalars], Array]:
            nodes = place_nodes(wiring, self.rule, *sides(anchor))

            def objective(u: Scalars) -> Array:
                strengths, stresses = sides(u)
                logit = logit_reliability(wiring, self.rule, strengths, stresses, nodes)[0]
                return function(anchor)(u) + self.tilt(logit, row[1])

            return objective

        return near, size


def tilted_problems(
    base: Problems, tilt: Tilt, settings: Any, wiring: Wiring, rule: int
) -> Problems:
    width = max(base.width, rule_width(wiring, rule))
    return Problems(
        Tilted(base.objective, tilt, rule), (base.shared, wiring), (base.rows, settings), width
    )

"""What the numerical code asks of a distribution."""

from typing import Any, Protocol

from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import Array, DeviceArray


class Hooks(Protocol):
    """A pytree of parameters with formulas that need hold only inside the support."""

    @property
    def params(self) -> dict[str, Any]: ...

    @property
    def support(self) -> tuple[Array, Array]: ...

    @property
    def _shape(self) -> tuple[int, ...]: ...

    def inverse(self, logcdf: Array, logsf: Array) -> Array: ...

    def _tails(self, x: Array) -> Tails: ...

    def _logpdf(self, x: Array) -> DeviceArray: ...

    def _tail_error(self, x: Array) -> Array: ...

    def _end_logpdf(self) -> DeviceArray: ...

"""Distributions made from another by a shift, a truncation or a power of its cdf.

The wrapped distribution's parameters keep their names.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families import derived
from jssr._families.base import Distribution
from jssr._families.constraints import Constraint, Parameter, as_parameter, positive, real
from jssr._families.summary import Summary, known_or
from jssr._numerics.interval import greatest, is_infinite, is_zero, least
from jssr._numerics.special.elementary import Tails, tails_of_power
from jssr._runtime.arrays import Array, DeviceArray, is_traced

_ANY_NUMBER: Constraint = real()


def require_distribution(role: str, dist: object) -> Distribution:
    """``dist`` as a jssr distribution; one of SciPy's or NumPyro's is converted.

    Anything else raises an ``InputError`` that calls it by its ``role``.
    """
    # This import must be late, since each module needs the other. A wrapper converts its argument,
    # as in Truncated(scipy.stats.norm(), 0); and a conversion may give a wrapper, as SciPy's
    # truncnorm gives a Truncated.
    from jssr._families.foreign import native

    dist = native(role, dist)
    if isinstance(dist, Distribution):
        return dist
    if isinstance(dist, type) and issubclass(dist, Distribution):
        raise InputError(f"{role} is the class {dist.__name__}. Call it: {dist.__name__}().")
    raise InputError(f"{role} must be a jssr distribution, such as jssr.Weibull(), not {dist!r}.")


def guesses(dist: Distribution, data: Summary) -> list[Mapping[str, Array]]:
    """A family's starting values as a list, which is empty if it has none."""
    starts = dist.guess(data)
    return [] if starts is None else [starts] if isinstance(starts, Mapping) else list(starts)


class Wrapper(Distribution):
    """A distribution made from ``dist``, with the parameters of ``dist`` and any of its own."""

    dist: Distribution

    def _wrap(self, dist: Distribution, **values: Any) -> None:
        """Validate and store the arguments of the constructor."""
        family = type(self).__name__
        vars(self)["dist"] = dist = require_distribution(f"The argument of {family}", dist)
        for name in self._constraints.keys() & dist.params.keys():
            raise InputError(f"{family} adds a parameter {name!r}, which {dist!r} already has.")
        for name, value in values.items():
            vars(self)[name] = as_parameter(
                family, name, value, self._constraints.get(name, _ANY_NUMBER)
            )

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter by name, the wrapped distribution's first; a free one is ``None``."""
        return self.dist.params | super().params

    def _ranges(self) -> dict[str, Constraint]:
        return self.dist._ranges() | self._constraints

    def _with(self, values: Mapping[str, Any]) -> Self:
        outer = {name: values[name] for name in self._constraints.keys() & values.keys()}
        return super()._with({**outer, "dist": self.dist._with(values)})

    def _check(self) -> None:
        self.dist._check()

    @property
    def _closed_density(self) -> bool:
        """Its density may need the wrapped tails, as a truncated one does."""
        return self._closed_tails

    def _breaks(self) -> DeviceArray:
        return self.dist._breaks()


class Shifted(Wrapper):
    """The distribution of ``X + by``: ``F(x) = G(x - by)``.

    Args:
        dist: That of ``X``, with distribution function ``G``. Its parameters keep their names.
        by: Any finite number. Left out, it is estimated as a threshold.

    Raises:
        InputError: ``dist`` already has a parameter ``by``.

    Examples:
        >>> jssr.Shifted(jssr.Weibull()).params  # the three-parameter Weibull
        {'shape': None, 'scale': None, 'by': None}
    """

    by: Parameter = real()
    _fields = ("dist", "by")

    def __init__(self, dist: Distribution, by: Parameter = None) -> None:
        self._wrap(dist, by=by)

    @property
    def support(self) -> tuple[Array, Array]:
        lower, upper = (end if is_infinite(end) else end + self.by for end in self.dist.support)
        return lower, upper

    def _tails(self, x: Array) -> Tails:
        return self.dist._tails(x - self.by)

    def logpdf(self, x: Array) -> Array:
        offset = x - self.by
        if is_zero(self.dist.support[0]):
            offset = jnp.where(offset == 0, offset + derived.TINY, offset)
        return self.dist._logpdf(offset)

    @property
    def _closed_density(self) -> bool:
        return self.dist._closed_density

    def _tail_error(self, x: Array) -> Array:
        return self.dist._tail_error(x - self.by)

    def _end_logpdf(self) -> DeviceArray:
        return self.dist._end_logpdf()

    def _breaks(self) -> DeviceArray:
        return self.dist._breaks() + self.by

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.dist.inverse(logcdf, logsf) + self.by

    def guess(self, data: Summary) -> list[Mapping[str, Array]]:
        # One threshold just below the least value, and one well below it.
        shifts = [data.minimum - sds * data.sd for sds in (0.3, 2.0)]
        return [
            {**inner, "by": by}
            for by in (shifts if self.by is None else [self.by])
            for inner in guesses(self.dist, data._replace(values=data.values - by))
        ]


class Truncated(Wrapper):
    """``X`` given ``lower < X < upper``: ``F(x) = (G(x) - G(lower)) / (G(upper) - G(lower))``.

    Args:
        dist: That of ``X``, with distribution function ``G``. Its parameters keep their names.
        lower: A known limit. Left out, there is none; it is never estimated.
        upper: The upper limit, likewise.

    Raises:
        InputError: There is no finite limit, or the limits leave none of the support.
    """

    lower: Parameter = None
    upper: Parameter = None
    _fields = ("dist", "lower", "upper")

    def __init__(
        self, dist: Distribution, lower: Parameter = None, upper: Parameter = None
    ) -> None:
        lower = None if is_infinite(lower) and lower < 0 else lower
        upper = None if is_infinite(upper) and upper > 0 else upper
        if lower is None and upper is None:
            raise InputError("Truncated needs a finite limit: give lower=, upper= or both.")
        self._wrap(dist, lower=lower, upper=upper)
        self._check()

    def _check(self) -> None:
        super()._check()
        if is_traced(self):
            return
        try:
            lower, upper = self.support
        except TypeError:  # the support of the wrapped family awaits a free parameter
            lower, upper = self._limits()
        if not np.all(lower < upper):
            raise InputError(
                f"{self!r} leaves no values. lower must be below upper, within the support."
            )

    def _limits(self) -> tuple[Array, Array]:
        return known_or(self.lower, -math.inf), known_or(self.upper, math.inf)

    @property
    def support(self) -> tuple[Array, Array]:
        (lower, upper), (start, end) = self._limits(), self.dist.support
        return greatest(start, lower), least(end, upper)

    def _log_mass(self, a: Array, b: Array, at_a: Tails, at_b: Tails) -> Array:
        """``log(G(b) - G(a))``, where ``None`` stands for no limit."""
        if a is None:
            return at_b.below
        return at_a.above if b is None else derived.log_mass(self.dist, a, b, at_a, at_b)

    def _ends(self) -> tuple[Tails, Tails, Array]:
        """The wrapped distribution's tails at both limits, and the log of its mass between them."""
        at_lower, at_upper = Tails(-math.inf, 0.0), Tails(0.0, -math.inf)
        if self.lower is not None:
            at_lower = derived.tails(self.dist, self.lower)
        if self.upper is not None:
            at_upper = derived.tails(self.dist, self.upper)
        return at_lower, at_upper, self._log_mass(self.lower, self.upper, at_lower, at_upper)

    def _tails(self, x: Array) -> Tails:
        at_lower, at_upper, log_mass = self._ends()
        at_x = self.dist._tails(x)
        below = self._log_mass(self.lower, x, at_lower, at_x)
        return Tails(below - log_mass, self._log_mass(x, self.upper, at_x, at_upper) - log_mass)

    def logpdf(self, x: Array) -> Array:
        return self.dist._logpdf(x) - self._ends()[2]

    def _tail_error(self, x: Array) -> Array:
        error = self.dist._tail_error(x)
        return None if error is None else error - self._ends()[2]

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        at_lower, at_upper, log_mass = self._ends()
        x = self.dist.inverse(
            *derived.tails_within(Tails(logcdf, logsf), at_lower.below, at_upper.above, log_mass)
        )
        lower, upper = self._limits()
        return jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))

    def guess(self, data: Summary) -> list[Mapping[str, Array]]:
        return guesses(self.dist, data)


class Exponentiated(Wrapper):
    """``F(x) = G(x)**power``, where ``G`` is the wrapped distribution function.

    Args:
        dist: The distribution to wrap. Its parameters keep their names.
        power: A whole number ``n`` gives the maximum of ``n`` values. Greater than 0.

    Raises:
        InputError: ``dist`` already has a parameter ``power``.
    """

    power: Parameter = positive()
    _fields = ("dist", "power")

    def __init__(self, dist: Distribution, power: Parameter = None) -> None:
        self._wrap(dist, power=power)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.dist.support

    def _tails(self, x: Array) -> Tails:
        return tails_of_power(self.dist._tails(x).refined(), self.power)

    def _tail_error(self, x: Array) -> Array:
        """The error of ``G``, times the derivative ``power G**(power - 1)``."""
        error = self.dist._tail_error(x)
        if error is None:
            return None
        below = jnp.fmax(self.dist._tails(x).below, error)
        return error + jnp.log(self.power) + (self.power - 1) * below

    def logpdf(self, x: Array) -> Array:
        return (
            jnp.log(self.power)
            + self.dist._logpdf(x)
            + (self.power - 1) * self.dist._tails(x).refined().below
        )

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        return self.dist.inverse(*tails_of_power(Tails(logcdf, logsf), 1 / self.power))

    def guess(self, data: Summary) -> list[Mapping[str, Array]]:
        return [{**inner, "power": 1.0} for inner in guesses(self.dist, data)]


def measured_from(origin: Array, dist: Distribution, starts_there: Array) -> Distribution:
    """The distribution of ``X - origin``.

    ``starts_there`` says whether ``origin`` is the lower end of the support. If so, a shift cancels
    exactly, in value and in derivative, so that a density unbounded there can still be integrated.
    """
    if is_zero(origin):
        return dist
    if not isinstance(dist, Shifted):
        return Shifted._unchecked(dist, -origin)
    start, by = dist.dist.support[0], dist.by - origin
    return Shifted._unchecked(
        dist.dist, by if is_infinite(start) else jnp.where(starts_there, -start, by)
    )

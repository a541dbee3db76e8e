"""One version of a user's copula: the program that its ``cdf`` traces to, and what follows.

The formula is read as a function of ``log u`` and ``log v`` by the algebra that reads a family's.
So powers such as ``u**-theta`` neither overflow nor cost a ``pow``.
"""

import contextlib
import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families import derived
from jssr._families.copulas import soundness
from jssr._families.copulas.soundness import Flaws
from jssr._families.formulas.expressions import Formula, parameter_variables
from jssr._families.formulas.versions import one_number
from jssr._numerics.algebra.evaluation import EvaluationNearOne
from jssr._numerics.algebra.nodes import Call, Range, Variable
from jssr._numerics.algebra.reading import Reader
from jssr._numerics.algebra.rounding import UNIT
from jssr._numerics.algebra.rules import FactoringAlgebra
from jssr._numerics.algebra.structure import nodes_in
from jssr._numerics.interval import Axis
from jssr._numerics.special.elementary import Tails, log1mexp, scaled_log
from jssr._runtime.arrays import Array, is_traced, take
from jssr._runtime.batching import map_rows
from jssr._runtime.compiling import for_brief_use
from jssr._runtime.programs import SCALAR, Program, joint_digest

#: The log of a probability is kept below this, so that its complement has a log too.
_NEARLY_ONE = -1e-280
_NEAR_AN_AXIS = math.log(1e-8)
#: A difference of probabilities that is no more negative than this is zero, but for rounding.
_ROUNDED_ZERO = -1e-9
#: The values tried for a free parameter, on the scale that takes its range to the whole line.
_TRIALS = np.array([0.4, -0.5, 0.9, -1.3, 1.7, -2.6, 2.8])
#: Longer arrays, such as a posterior's draws, are examined only as closely as a batch's fits are.
_MOST_ON_THE_FINE_GRID = 1000
#: Of the parameters at which a version was found sound, which every public call asks again.
_MOST_REMEMBERED = 1024


class _Formulas(NamedTuple):
    """Of the log of one probability, and then of the one that is given."""

    cdf: Formula
    conditional: Formula
    #: ``None`` if ``C`` is a difference, which may be rounded below zero.
    log_cdf: Formula | None
    #: The log of the conditional chance; or of its complement, if ``is_upper``. In a rotated copula
    #: the chance is 1 minus a product, and the product keeps the digits that the difference loses.
    log_tail: Formula
    is_upper: bool
    #: Whether that tail is positive by its form, and so cannot be rounded below zero.
    is_positive: bool
    #: Whether it has only arithmetic, powers and logs, and so no crease that could hold any mass.
    is_smooth: bool


def _rows(columns: Iterable[Array]) -> np.ndarray:
    """``[row, parameter]``, from numbers and arrays that broadcast."""
    flat = [np.ravel(column) for column in np.broadcast_arrays(*columns)]
    return np.array(flat, float).T if flat else np.zeros((1, 0))


def _filled(copula: Any, values: Iterable[Array]) -> Any:
    return copula._with(dict(zip(copula.params, values, strict=False)))


def _flaws_kernel(is_fine: bool, copula: Any, values: Array) -> Flaws:
    grid = soundness.FINE if is_fine else soundness.COARSE
    flaws: Flaws = copula._code.flaws(_filled(copula, values), grid)
    return flaws


def _below_one(log: Array) -> Array:
    return jnp.where(log > _NEARLY_ONE, _NEARLY_ONE, log)


def _logs(*each: Tails) -> list[Array]:
    return [_below_one(tails.below) for tails in each]


class CopulaVersion:
    """A copula's formula as it is now. Kernels are filed under it."""

    def __init__(self, copula: Any) -> None:
        def formula(values: list[Array], u: Array, v: Array) -> Array:
            return one_number(type(copula), "cdf", _filled(copula, values).cdf(u, v))

        self.family, self.ranges = type(copula).__name__, tuple(copula._ranges().items())
        self.program = Program(formula, [SCALAR] * len(self.ranges), SCALAR, SCALAR)
        self._accepted: set[tuple[float | None, ...]] = set()

    def __hash__(self) -> int:
        return hash(self.program)

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, CopulaVersion) and self.ranges == other.ranges
        return alike and self.program == vars(other)["program"]

    @cached_property
    def digest(self) -> str | None:
        """Text that tells it from any other version, in any process."""
        return joint_digest(["copula", repr(self.ranges), self.program.digest])

    @property
    def description(self) -> str | None:
        return self.digest

    def _read(self, given: int) -> _Formulas:
        algebra, count = FactoringAlgebra(), len(self.ranges)
        params = parameter_variables([legal for _, legal in self.ranges])
        other, condition = (
            Variable(count + n, Range(-math.inf, 0.0, False), depends_on_x=bool(n)) for n in (0, 1)
        )
        pair = [algebra.exp(log) for log in (other, condition)][:: 1 if given else -1]
        (cdf,) = Reader(algebra).read(self.program.jaxpr, self.program.consts, [*params, *pair])
        slope = algebra.product([(algebra.slope(cdf, condition), 1.0), (pair[given], -1.0)])
        complement = algebra.sum([(algebra.one, 1.0), (slope, -1.0)])
        is_product = len(algebra.terms_of(complement)) == 1
        is_upper = is_product and len(nodes_in(complement)) < len(nodes_in(slope))
        tail = complement if is_upper else slope
        formula = partial(Formula, algebra, by=EvaluationNearOne)
        return _Formulas(
            formula(cdf),
            formula(slope),
            formula(algebra.log(cdf)) if cdf.sign > 0 else None,
            formula(algebra.log(tail)),
            is_upper,
            is_positive=tail.sign > 0,
            is_smooth=not any(isinstance(node, Call) for node in nodes_in(cdf)),
        )

    @cached_property
    def _given(self) -> list[_Formulas]:
        """Given ``u``, and given ``v``."""
        return [self._read(0), self._read(1)]

    def log_cdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        formulas, logs = self._given[1], _logs(u, v)
        if formulas.log_cdf is not None:
            return formulas.log_cdf(copula, *logs)
        # Where a difference is lost to rounding, absolute accuracy is all that can be had.
        cdf = formulas.cdf(copula, *logs)
        lost = (cdf < derived.TINY) & (cdf > _ROUNDED_ZERO)
        lost |= jnp.isnan(cdf) & (jnp.minimum(*logs) < _NEAR_AN_AXIS)
        return jnp.where(lost, sum(logs) + math.log(UNIT), scaled_log(jnp.where(lost, 1.0, cdf)))

    def logpdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        (a, b), formulas = _logs(u, v), self._given[1]
        tangent = jnp.full_like(a, -1.0 if formulas.is_upper else 1.0)
        if not formulas.is_positive and formulas.log_cdf is None:
            # The terms that cancel in the conditional chance are constant, and have no slope.
            rise = jax.jvp(lambda a: formulas.conditional(copula, a, b), (a,), (jnp.ones_like(a),))
            return scaled_log(rise[1]) - a
        log, slope = jax.jvp(lambda a: formulas.log_tail(copula, a, b), (a,), (tangent,))
        return log + scaled_log(slope) - a

    def conditional(self, given: int, copula: Any, other: Tails, condition: Tails) -> Tails:
        formulas, logs = self._given[given], _logs(other, condition)
        log = formulas.log_tail(copula, *logs)
        if not formulas.is_positive:
            chance = formulas.conditional(*jax.lax.stop_gradient((copula, *logs)))
            rounded = jnp.isnan(log) & (jnp.abs(chance - formulas.is_upper) < -_ROUNDED_ZERO)
            log = jnp.where(rounded, -jnp.inf, log)
        tails = Tails(_below_one(log), log1mexp(_below_one(log)))
        return tails.swapped() if formulas.is_upper else tails

    def error(self, given: int, copula: Any, other: Tails, condition: Tails) -> Array:
        """The log of a bound on the absolute error of ``conditional``."""
        formulas, logs = self._given[given], _logs(other, condition)
        log = formulas.log_tail(copula, *logs)
        error = log + jnp.log(formulas.log_tail.error(copula, *logs) + jnp.maximum(log, 0.0) + UNIT)
        # A chance of zero may be the rounding of one that is in proportion to a small probability.
        small = other.above if formulas.is_upper else logs[0]
        vanished = jnp.where(small < _NEAR_AN_AXIS, small + math.log(10), math.log(UNIT))
        error = jnp.where(log == -jnp.inf, vanished, error)
        if not formulas.is_positive:  # one that is rounded below zero is wrong by about its size
            size = jnp.abs(formulas.conditional(copula, *logs) - formulas.is_upper)
            error = jnp.where(jnp.isnan(log), jnp.log(2 * size + UNIT), error)
        return jnp.where(error < 0, error, 0.0)

    # Whether it is a copula with a density

    def flaws(self, copula: Any, grid: soundness.Grid) -> Flaws:
        """At scalar parameters, which may be traced."""
        formulas = self._given[1]
        conditional = None if formulas.is_smooth else formulas.conditional
        return soundness.flaws(formulas.cdf, conditional, jax.lax.stop_gradient(copula), grid)

    def _flaws_at(self, copula: Any, values: np.ndarray) -> Flaws:
        """At each of ``values[row, parameter]``."""
        blank = copula._with(dict.fromkeys(copula.params))
        vars(blank)["_version"] = self
        rows = np.column_stack([values, np.zeros(len(values))])  # there may be no parameter
        is_fine = len(rows) <= _MOST_ON_THE_FINE_GRID
        width = len((soundness.FINE if is_fine else soundness.COARSE).points) ** 2
        with jax.core.eval_context(), for_brief_use() if is_fine else contextlib.nullcontext():
            return Flaws(*map_rows(_flaws_kernel, (is_fine,), blank, rows, width=width))

    def flaw(self, copula: Any) -> str | None:
        """What is wrong at its known parameters; of arrays, at the first that are not sound."""
        values = _rows(copula.params.values())
        values = values[np.broadcast_to(_filled(copula, values.T)._legal(), len(values))]
        if len(values):
            flaws = self._flaws_at(copula, values)
            for row in np.flatnonzero(~flaws.is_sound()):
                return Flaws(*take(flaws, row)).sentence(_filled(copula, values[row].tolist()))
        return None

    def _flaw_of_family(self, copula: Any) -> str | None:
        """What is wrong whatever the free parameters are; or a singular part at any of them.

        A fit can be judged where it ends, unless the family has a singular part: its likelihood
        leaves that part out, and so leads the fit to where there is none.
        """
        columns = []
        for n, (name, legal) in enumerate(self.ranges):
            trials = Axis(legal.lower, legal.upper).point(np.roll(_TRIALS, 2 * n), np)
            known = copula.params[name]
            columns.append(known if isinstance(known, float) else trials)
        values = _rows(columns)
        flaws = self._flaws_at(copula, values)
        singular = np.flatnonzero(flaws.is_only_singular())
        if not len(singular) and flaws.is_sound().any():
            return None
        row = singular[0] if len(singular) else 0
        example = [float(f"{value:.4g}") for value in values[row]]
        return Flaws(*take(flaws, row)).sentence(_filled(copula, example))

    def examined(self, copula: Any) -> None:
        """Raise unless it is a copula with a density, as far as its parameters are known."""
        values = list(copula.params.values())
        is_known = not copula._free() and not is_traced(values)
        scalars = tuple(value if isinstance(value, float) else None for value in values)
        is_array = is_known and None in scalars
        if scalars in self._accepted and not is_array:
            return
        if flaw := self.flaw(copula) if is_known else self._flaw_of_family(copula):
            raise InputError(flaw)
        if not is_array and len(self._accepted) < _MOST_REMEMBERED:
            self._accepted.add(scalars)

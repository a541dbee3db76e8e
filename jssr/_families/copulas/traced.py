"""One version of a user's copula: the program that its ``cdf`` traces to, and what follows from it.

The algebra that reads a family's formula reads this one as a function of ``log u`` and ``log v``,
so powers such as ``u**-theta`` neither overflow nor cost a ``pow``. It differentiates ``C``
symbolically, for the conditional probability ``P(U <= u | V = v) = dC/dv``. The density is the
derivative of that in ``u``, by autodiff.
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
from jssr._runtime.user_code.programs import SCALAR, Program, TracedCode

#: The log of a probability is kept below this, so that its complement has a log too.
_NEARLY_ONE = -1e-280
#: A probability with a lower log than this has a square that is negligible beside 1, so a formula
#: may round to 0 or NaN there.
_NEAR_AN_AXIS = math.log(1e-8)
#: A difference of probabilities that is no more negative than this is zero, but for rounding.
_ROUNDED_ZERO = -1e-9
#: The values tried for a free parameter, on the scale that takes its range to the whole line.
_TRIALS = np.array([0.4, -0.5, 0.9, -1.3, 1.7, -2.6, 2.8])
#: Longer arrays, such as a posterior's draws, are examined only as closely as a batch's fits are.
_MOST_ON_THE_FINE_GRID = 1000
#: Every public call checks its parameters, so a version remembers this many that were sound.
_MOST_REMEMBERED = 1024


class _ConditionalFormulas(NamedTuple):
    """Functions of the log of one probability, and of the log of the one that is conditioned on."""

    cdf: Formula
    conditional: Formula
    #: ``None`` if ``C`` is a difference, which may be rounded below zero.
    log_cdf: Formula | None
    #: The log of the conditional probability; or of its complement, if ``is_upper``. In a rotated
    #: copula the probability is 1 minus a product, so the complement has no cancellation.
    log_tail: Formula
    is_upper: bool
    #: Whether that tail is positive by its form, and so cannot be rounded below zero.
    is_positive: bool
    #: Whether it has only arithmetic, powers and logs, and so no kink that could carry mass.
    is_smooth: bool


def _rows(columns: Iterable[Array]) -> np.ndarray:
    """``[row, parameter]``, from numbers and arrays that broadcast."""
    flat = [np.ravel(column) for column in np.broadcast_arrays(*columns)]
    return np.array(flat, float).T if flat else np.zeros((1, 0))


def _filled(copula: Any, values: Iterable[Array]) -> Any:
    """The copula with these values for its parameters, in their order."""
    return copula._with(dict(zip(copula.params, values, strict=False)))


def _flaws_kernel(is_fine: bool, copula: Any, values: Array) -> Flaws:
    grid = soundness.FINE if is_fine else soundness.COARSE
    flaws: Flaws = copula._code.flaws(_filled(copula, values), grid)
    return flaws


def _below_one(log: Array) -> Array:
    return jnp.where(log > _NEARLY_ONE, _NEARLY_ONE, log)


def _logs(*probabilities: Tails) -> list[Array]:
    return [_below_one(tails.below) for tails in probabilities]


class CopulaVersion(TracedCode):
    """A copula's formula at one moment. It is part of the key of the kernels that use it."""

    def __init__(self, copula: Any) -> None:
        def formula(values: list[Array], u: Array, v: Array) -> Array:
            return one_number(type(copula), "cdf", _filled(copula, values).cdf(u, v))

        self.family, self.ranges = type(copula).__name__, tuple(copula._ranges().items())
        self.program = Program(formula, [SCALAR] * len(self.ranges), SCALAR, SCALAR)
        self._accepted: set[tuple[float | None, ...]] = set()
        super().__init__("copula", repr(self.ranges), self.program, settings=self.ranges)

    def _read(self, given: int) -> _ConditionalFormulas:
        """The formulas conditional on ``u`` if ``given`` is 0, or on ``v`` if it is 1."""
        algebra, count = FactoringAlgebra(), len(self.ranges)
        params = parameter_variables([legal for _, legal in self.ranges])
        other, condition = (
            Variable(count + n, Range(-math.inf, 0.0, False), depends_on_x=bool(n)) for n in (0, 1)
        )
        pair = [algebra.exp(log) for log in (other, condition)][:: 1 if given else -1]
        (cdf,) = Reader(algebra).read(self.program.jaxpr, self.program.consts, [*params, *pair])
        conditional = algebra.product(
            [(algebra.derivative(cdf, condition), 1.0), (pair[given], -1.0)]
        )
        complement = algebra.sum([(algebra.one, 1.0), (conditional, -1.0)])
        is_product = len(algebra.terms_of(complement)) == 1
        is_upper = is_product and len(nodes_in(complement)) < len(nodes_in(conditional))
        tail = complement if is_upper else conditional
        formula = partial(Formula, algebra, by=EvaluationNearOne)
        return _ConditionalFormulas(
            formula(cdf),
            formula(conditional),
            formula(algebra.log(cdf)) if cdf.sign > 0 else None,
            formula(algebra.log(tail)),
            is_upper,
            is_positive=tail.sign > 0,
            is_smooth=not any(isinstance(node, Call) for node in nodes_in(cdf)),
        )

    @cached_property
    def _formulas_given(self) -> list[_ConditionalFormulas]:
        """The formulas conditional on ``u``, and those conditional on ``v``."""
        return [self._read(0), self._read(1)]

    def log_cdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        formulas, logs = self._formulas_given[1], _logs(u, v)
        if formulas.log_cdf is not None:
            return formulas.log_cdf(copula, *logs)
        # C is a difference, which may round to zero or below. It is then replaced by a positive
        # number that is as good in absolute terms: u v times the unit roundoff.
        cdf = formulas.cdf(copula, *logs)
        is_zero = (cdf < derived.TINY) & (cdf > _ROUNDED_ZERO)
        is_zero |= jnp.isnan(cdf) & (jnp.minimum(*logs) < _NEAR_AN_AXIS)
        substitute = sum(logs) + math.log(UNIT)
        return jnp.where(is_zero, substitute, scaled_log(jnp.where(is_zero, 1.0, cdf)))

    def logpdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        """``c = (dP / d log u) / u``, where ``P = P(U <= u | V = v)``."""
        (log_u, log_v), formulas = _logs(u, v), self._formulas_given[1]
        tangent = jnp.full_like(log_u, -1.0 if formulas.is_upper else 1.0)
        if not formulas.is_positive and formulas.log_cdf is None:
            # P may cancel and have no log. Its derivative is free of the constants that cancel.
            _, derivative = jax.jvp(
                lambda a: formulas.conditional(copula, a, log_v), (log_u,), (jnp.ones_like(log_u),)
            )
            return scaled_log(derivative) - log_u
        log_tail, derivative = jax.jvp(
            lambda a: formulas.log_tail(copula, a, log_v), (log_u,), (tangent,)
        )
        return log_tail + scaled_log(derivative) - log_u

    def conditional(self, given: int, copula: Any, other: Tails, condition: Tails) -> Tails:
        """The distribution function at ``other``, conditional on ``u`` (0) or ``v`` (1)."""
        formulas, logs = self._formulas_given[given], _logs(other, condition)
        log = formulas.log_tail(copula, *logs)
        if not formulas.is_positive:
            probability = formulas.conditional(*jax.lax.stop_gradient((copula, *logs)))
            is_zero = jnp.isnan(log) & (jnp.abs(probability - formulas.is_upper) < -_ROUNDED_ZERO)
            log = jnp.where(is_zero, -jnp.inf, log)
        tails = Tails(_below_one(log), log1mexp(_below_one(log)))
        return tails.swapped() if formulas.is_upper else tails

    def error(self, given: int, copula: Any, other: Tails, condition: Tails) -> Array:
        """The log of a bound on the absolute error of ``conditional``."""
        formulas, logs = self._formulas_given[given], _logs(other, condition)
        log = formulas.log_tail(copula, *logs)
        error = log + jnp.log(formulas.log_tail.error(copula, *logs) + jnp.maximum(log, 0.0) + UNIT)
        # A result of zero may be the rounding of a value proportional to a small marginal tail.
        log_margin = other.above if formulas.is_upper else logs[0]
        error_of_zero = jnp.where(
            log_margin < _NEAR_AN_AXIS, log_margin + math.log(10), math.log(UNIT)
        )
        error = jnp.where(log == -jnp.inf, error_of_zero, error)
        if not formulas.is_positive:  # one that is rounded below zero is wrong by about its size
            size = jnp.abs(formulas.conditional(copula, *logs) - formulas.is_upper)
            error = jnp.where(jnp.isnan(log), jnp.log(2 * size + UNIT), error)
        return jnp.where(error < 0, error, 0.0)

    # Whether it is a copula with a density

    def flaws(self, copula: Any, grid: soundness.Grid) -> Flaws:
        """The flaws at scalar parameters, which may be traced."""
        formulas = self._formulas_given[1]
        conditional = None if formulas.is_smooth else formulas.conditional
        return soundness.flaws(formulas.cdf, conditional, jax.lax.stop_gradient(copula), grid)

    def _flaws_at(self, copula: Any, values: np.ndarray) -> Flaws:
        """The flaws at each row of ``values[row, parameter]``."""
        template = copula._with(dict.fromkeys(copula.params))
        vars(template)["_version"] = self
        rows = np.column_stack([values, np.zeros(len(values))])  # there may be no parameter
        is_fine = len(rows) <= _MOST_ON_THE_FINE_GRID
        width = len((soundness.FINE if is_fine else soundness.COARSE).points) ** 2
        with jax.core.eval_context(), for_brief_use() if is_fine else contextlib.nullcontext():
            return Flaws(*map_rows(_flaws_kernel, (is_fine,), template, rows, width=width))

    def flaw(self, copula: Any) -> str | None:
        """The message for the first of its known parameter values that is not sound, if any."""
        values = _rows(copula.params.values())
        values = values[np.broadcast_to(_filled(copula, values.T)._legal(), len(values))]
        if len(values):
            flaws = self._flaws_at(copula, values)
            for row in np.flatnonzero(~flaws.is_sound()):
                return Flaws(*take(flaws, row)).sentence(_filled(copula, values[row].tolist()))
        return None

    def _flaw_of_family(self, copula: Any) -> str | None:
        """A message if it is flawed at all trials of its free parameters, or singular at any.

        Other flaws are left to the check at the estimates. A singular part cannot: the likelihood
        omits it, and so draws the fit toward parameters at which there is none.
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

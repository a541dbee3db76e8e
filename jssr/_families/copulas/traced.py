"""One version of a user's copula: the program that its ``cdf`` traces to, and what follows.

The formula is read as a function of ``log u`` and ``log v`` by the algebra that reads a family's.
So powers such as ``u**-theta`` neither overflow nor cost a ``pow``.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.examination import trial_values
from jssr._families.formulas import Formula
from jssr._families.versions import one_number
from jssr._numerics.algebra.evaluation import EvaluationNearOne
from jssr._numerics.algebra.nodes import Range, Variable
from jssr._numerics.algebra.reading import Reader
from jssr._numerics.algebra.rules import FactoringAlgebra
from jssr._numerics.arrays import Array
from jssr._numerics.programs import SCALAR, Program, joint_digest
from jssr._numerics.rounding import UNIT
from jssr._numerics.special import Tails, log1mexp, scaled_log

#: The log of a probability is kept below this, so that its complement has a log too.
_NEARLY_ONE = -1e-280
_NEAR_AN_AXIS = math.log(1e-8)
_INSIDE, _EDGE = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98]), 1e-9
_TOLERANCE = 1e-4


class _Formulas(NamedTuple):
    """Of the log of one probability, and then of the one that is given."""

    log_cdf: Formula
    log_conditional: Formula


def _below_one(log: Array) -> Array:
    return jnp.where(log > _NEARLY_ONE, _NEARLY_ONE, log)


def _logs(*each: Tails) -> list[Array]:
    return [_below_one(tails.below) for tails in each]


class CopulaVersion:
    """A copula's formula as it is now. Kernels are filed under it."""

    def __init__(self, copula: Any) -> None:
        kind, names = type(copula), list(copula.params)

        def formula(values: list[Array], u: Array, v: Array) -> Array:
            filled = copula._with(dict(zip(names, values, strict=True)))
            return one_number(kind, "cdf", filled.cdf(u, v))

        self.family, self.ranges = kind.__name__, tuple(copula._ranges().items())
        self.program = Program(formula, [SCALAR] * len(names), SCALAR, SCALAR)
        self._sound = False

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
        params = [
            Variable(n, Range(legal.lower, legal.upper, legal.includes_lower), False)
            for n, (_, legal) in enumerate(self.ranges)
        ]
        other, condition = (
            Variable(count + n, Range(-math.inf, 0.0, False), moves=bool(n)) for n in (0, 1)
        )
        pair = [algebra.exp(log) for log in (other, condition)][:: 1 if given else -1]
        (cdf,) = Reader(algebra).read(self.program.jaxpr, self.program.consts, [*params, *pair])
        slope = algebra.product([(algebra.slope(cdf, condition), 1.0), (pair[given], -1.0)])
        logs = map(algebra.log, (cdf, slope))
        return _Formulas(*(Formula(algebra, log, EvaluationNearOne) for log in logs))

    @cached_property
    def _given(self) -> list[_Formulas]:
        """Given ``u``, and given ``v``."""
        return [self._read(0), self._read(1)]

    def log_cdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        log = self._given[1].log_cdf(copula, *_logs(u, v))
        # Next to an axis a difference may be rounded below zero, and absolute accuracy is enough.
        rounded = jnp.isnan(log) & (jnp.minimum(u.below, v.below) < _NEAR_AN_AXIS)
        return jnp.where(rounded, u.below + v.below, log)

    def logpdf(self, copula: Any, u: Tails, v: Tails) -> Array:
        (a, b), formula = _logs(u, v), self._given[1].log_conditional
        log, slope = jax.jvp(lambda a: formula(copula, a, b), (a,), (jnp.ones_like(a),))
        return log + scaled_log(slope) - a

    def conditional(self, given: int, copula: Any, other: Tails, condition: Tails) -> Tails:
        log = _below_one(self._given[given].log_conditional(copula, *_logs(other, condition)))
        return Tails(log, log1mexp(log))

    def error(self, given: int, copula: Any, other: Tails, condition: Tails) -> Array:
        """The log of a bound on the absolute error of ``conditional``."""
        formula, logs = self._given[given].log_conditional, _logs(other, condition)
        log = formula(copula, *logs)
        error = log + jnp.log(formula.error(copula, *logs) + jnp.maximum(log, 0.0) + UNIT)
        # A chance of zero may be the rounding of one that is in proportion to a small probability.
        vanished = jnp.where(logs[0] < _NEAR_AN_AXIS, logs[0] + math.log(10), math.log(UNIT))
        error = jnp.where(log == -jnp.inf, vanished, error)
        return jnp.where(error < 0, error, 0.0)

    # Whether it is a copula at all

    @cached_property
    def _readings(self) -> Any:
        def density(values: Any, u: Array, v: Array) -> Array:
            return jax.grad(jax.grad(self.program, 1), 2)(values, u, v)

        def readings(values: Any) -> tuple[Array, Array]:
            ends = np.repeat([1 - _EDGE, _EDGE], len(_INSIDE))
            across = np.tile(_INSIDE, 2)
            u, v = np.concatenate([across, ends]), np.concatenate([ends, across])
            gaps = jax.vmap(self.program, (None, 0, 0))(values, u, v) - u * v
            grid = (a.ravel() for a in np.meshgrid(_INSIDE, _INSIDE))
            return jnp.abs(gaps).max(), jax.vmap(density, (None, 0, 0))(values, *grid).min()

        return jax.jit(readings)

    def _faults(self, values: list[float]) -> Iterator[str]:
        with jax.core.eval_context():
            gap, density = map(float, self._readings(values))
        if gap > _TOLERANCE:
            yield (
                f"its margins are not uniform: C(u, 1) = u, C(1, v) = v or C(u, 0) = C(0, v) = 0 "
                f"fails by {gap:.2g}. Check the formula"
            )
        if density < -_TOLERANCE:
            yield f"its density is as low as {density:.2g}. Check the range of its parameters"

    def examined(self, copula: Any) -> None:
        """Raise if it is no copula at its known parameters, or else at any of a few trial ones."""
        values = list(copula.params.values())
        known = all(isinstance(value, float) for value in values)
        if self._sound and not known:
            return
        columns = trial_values(copula).values()
        for trial in [values] if known else np.transpose(list(columns)).tolist():
            if (fault := next(self._faults(trial), None)) is None:
                self._sound = True
                return
        example = copula._with({n: round(v, 3) for n, v in zip(copula.params, trial, strict=True)})
        raise InputError(f"{copula if known else example!r} is not a copula: {fault}.")


@lru_cache(maxsize=256)
def _interned(version: CopulaVersion, name: str) -> CopulaVersion:
    return version


def present_version(copula: Any) -> CopulaVersion:
    """The first version equal to the present one, whose formulas are worked out already."""
    return _interned(CopulaVersion(copula), type(copula).__name__)

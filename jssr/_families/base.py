"""The base class of every family.

A family states formulas that need hold only inside its support. When the class is created they
are moved to private names (``logsf`` to ``_logsf``), where the kernels call them on checked data;
the public methods of this class wrap them with everything that unchecked input needs.
"""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, suggest
from jssr._families import derived
from jssr._families.constraints import Constraint
from jssr._families.summary import Summary
from jssr._numerics.arrays import Array, is_traced
from jssr._numerics.fingerprint import fingerprint
from jssr._numerics.precision import require_x64
from jssr._numerics.random import as_key, open_uniform
from jssr._numerics.special import Tails, log1mexp, scaled_log
from jssr._numerics.tracing import explained

_TAIL_FORMULAS = ("cumulative_hazard", "logsf", "logcdf")
_FORMULAS = (*_TAIL_FORMULAS, "logpdf")
_DEFINING = (*_TAIL_FORMULAS, "tails")
Method = TypeVar("Method", bound=Callable[..., Any])


def as_parameter(owner: str, name: str, value: Any, constraint: Constraint) -> Any:
    """``value`` as a float or an array of floats, checked unless it is being traced."""
    if value is None:
        return None
    if is_traced(value):
        return jnp.asarray(value, float)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{owner}: {name} = {value!r} is not a number. Give a number, or omit it.")
    legal = constraint.holds(array)
    if not np.all(legal):
        raise InputError(
            f"{owner}: {name} = {array[~legal].flat[0]:g} is not allowed. It must be {constraint}."
        )
    if array.ndim == 0:
        return float(array)
    array = array.astype(float)
    array.flags.writeable = False
    return array


def _public(method: Method) -> Method:
    """Compile a method of array arguments; give NaN for illegal parameters that were traced."""

    @jax.jit
    def compiled(dist: "Distribution", *arrays: Array) -> Array:
        return jnp.where(dist._legal(), method(dist, *arrays), jnp.nan)

    signature = inspect.signature(method)

    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Array:
        dist, *values = signature.bind(*args, **kwargs).args
        require_x64()
        dist._require_known()
        arrays = [(jnp if is_traced(v) else np).asarray(v, float) for v in values]
        with jax.numpy_rank_promotion("allow"), explained():
            return compiled(dist, *arrays)

    return cast(Method, call)


@dataclass_transform(frozen_default=True, eq_default=False)
class Distribution:
    """A continuous distribution family, as an immutable pytree of its parameters.

    A parameter that is given is known; one that is left out is ``None`` and will be estimated.

    A subclass declares its parameters and defines one of ``cumulative_hazard``, ``logsf`` and
    ``logcdf``, elementwise in ``jax.numpy``. It sets ``support`` unless that is ``(0, inf)``. It
    may add ``logpdf``, the other tail, ``inverse`` and ``guess`` for speed or accuracy.
    """

    _constraints: ClassVar[dict[str, Constraint]] = {}
    _fields: ClassVar[tuple[str, ...]] = ()
    __signature__: ClassVar[inspect.Signature | None]

    def __init_subclass__(cls) -> None:
        own = dict(vars(cls))
        parent = next(base for base in cls.__mro__[1:] if issubclass(base, Distribution))
        if any(name in own for name in _FORMULAS) and any(map(parent._defines, _DEFINING)):
            raise TypeError(
                f"{cls.__name__} would mix its own formulas with those of {parent.__name__}. "
                f"Subclass jssr.Distribution instead, and call {parent.__name__} in the formula."
            )
        declared = {name: value for name, value in own.items() if isinstance(value, Constraint)}
        for name in declared:
            if hasattr(Distribution, name):
                raise TypeError(f"{cls.__name__}: {name!r} is taken; rename the parameter.")
        cls._constraints = {**parent._constraints, **declared}
        cls._fields = own.get("_fields", tuple(dict.fromkeys((*parent._fields, *declared))))
        for name in _FORMULAS:
            if name in own:
                setattr(cls, f"_{name}", own[name])
                delattr(cls, name)
        cls.__signature__ = None
        if "__init__" not in own:
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
            arguments = [inspect.Parameter(name, kind, default=None) for name in cls._fields]
            cls.__signature__ = inspect.Signature(arguments)

        def context() -> str | None:
            """Part of the pytree's structure, and so of the key of all compiled code."""
            return None if cls.__module__.startswith("jssr.") else fingerprint(cls)

        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda d: (
                [(jax.tree_util.GetAttrKey(n), getattr(d, n)) for n in d._fields],
                context(),
            ),
            lambda _, values: cls._unchecked(*values),
            lambda d: ([getattr(d, name) for name in d._fields], context()),
        )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        family = type(self).__name__
        if not any(map(self._defines, _DEFINING)):
            raise TypeError(f"{family} must define one of {', '.join(_TAIL_FORMULAS)}.")
        values = dict(zip(self._fields, args, strict=False))
        if len(args) > len(self._fields) or values.keys() & kwargs.keys():
            raise InputError(f"{family} takes ({', '.join(self._fields)}), each at most once.")
        for name in kwargs.keys() - self._fields:
            raise InputError(f"{family} has no parameter {name!r}. {suggest(name, self._fields)}")
        values |= kwargs
        for name, constraint in self._constraints.items():
            vars(self)[name] = as_parameter(family, name, values.get(name), constraint)
        self._check()

    def _check(self) -> None:
        """Raise if parameters that are each legal are not legal together."""

    @classmethod
    def _unchecked(cls, *values: Any) -> Self:
        dist = object.__new__(cls)
        vars(dist).update(zip(cls._fields, values, strict=True))
        return dist

    @classmethod
    def _defines(cls, formula: str) -> bool:
        return getattr(cls, f"_{formula}") is not getattr(Distribution, f"_{formula}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A distribution is immutable; use replace({name}=...).")

    def __repr__(self) -> str:
        parts = [
            repr(value) if isinstance(value, Distribution) else f"{name}={_shown(value)}"
            for name in self._fields
            if (value := getattr(self, name)) is not None
        ]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        (mine, shape), (theirs, other_shape) = jax.tree.flatten(self), jax.tree.flatten(other)
        return [shape] == [other_shape] and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))

    # Parameters

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter by name; a free one is ``None``."""
        return {name: getattr(self, name) for name in self._constraints}

    def _ranges(self) -> dict[str, Constraint]:
        return self._constraints

    def _with(self, values: Mapping[str, Any]) -> Self:
        return self._unchecked(*(values.get(name, getattr(self, name)) for name in self._fields))

    def replace(self, **params: Any) -> Self:
        """A copy with some parameters changed; ``None`` makes one free."""
        ranges = self._ranges()
        for name in params.keys() - ranges.keys():
            raise InputError(f"{self!r} has no parameter {name!r}. {suggest(name, ranges)}")
        dist = self._with({n: as_parameter(repr(self), n, v, ranges[n]) for n, v in params.items()})
        dist._check()
        return dist

    def _free(self) -> list[str]:
        return [name for name, value in self.params.items() if value is None]

    def _require_known(self, role: str = "The distribution") -> None:
        if free := self._free():
            raise InputError(
                f"{role} {self!r} has no value for {', '.join(free)}. Give every parameter, or "
                "estimate the missing ones with jssr.fit."
            )

    def _legal(self) -> Array:
        legal = True
        for name, constraint in self._ranges().items():
            legal = legal & constraint.holds(self.params[name])
        return legal

    # What a family may state

    @property
    def support(self) -> tuple[Array, Array]:
        """The ends of the support. An infinite end is the Python float ``math.inf``."""
        return 0.0, math.inf

    def guess(self, data: Summary) -> Mapping[str, Array] | Sequence[Mapping[str, Array]] | None:
        """Starting values for a fit, or a list of them. With none, they are found by a search."""
        return None

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        """The ``x`` with this ``log F`` and ``log S``; a formula may use whichever suits it."""
        return derived.solve_quantile(self, Tails(logcdf, logsf))

    def _cumulative_hazard(self, x: Array) -> Array:
        return -self._logsf(x)

    def _logsf(self, x: Array) -> Array:
        if self._defines("tails"):
            return self._tails(x).above
        if self._defines("cumulative_hazard"):
            return -self._cumulative_hazard(x)
        return log1mexp(self._logcdf(x))

    def _logcdf(self, x: Array) -> Array:
        return self._tails(x).below if self._defines("tails") else log1mexp(self._logsf(x))

    def _tails(self, x: Array) -> Tails:
        """Both tails; a built-in family states this when they share most of their work."""
        return Tails(self._logcdf(x), self._logsf(x))

    def _logpdf(self, x: Array) -> Array:
        x = derived.broadcast(self, x)
        from_above = self._defines("logsf") or self._defines("cumulative_hazard")
        value, slope = jax.jvp(
            self._logsf if from_above else self._logcdf, (x,), (jnp.ones_like(x),)
        )
        return value + scaled_log(-slope if from_above else slope)

    def _end_logpdf(self) -> Array:
        """The limit of the log density at a finite lower end of the support."""
        # A formula is often NaN at zero itself. Two points next to zero show where it is going.
        end = jnp.asarray(self.support[0], float)
        nearest = self._logpdf(end + derived.TINY)
        rise = nearest - self._logpdf(end + 1e-200)
        return jnp.where(jnp.abs(rise) < 1e-9, nearest, jnp.where(rise > 0, jnp.inf, -jnp.inf))

    # What every family then has

    @_public
    def logpdf(self, x: Array) -> Array:
        """The log density."""
        return derived.logpdf(self, x)

    @_public
    def pdf(self, x: Array) -> Array:
        """The density."""
        return jnp.exp(derived.logpdf(self, x))

    @_public
    def logcdf(self, x: Array) -> Array:
        """``log F(x)``."""
        return derived.tails(self, x).refined().below

    @_public
    def cdf(self, x: Array) -> Array:
        """``F(x) = P(X <= x)``."""
        return jnp.exp(derived.tails(self, x).refined().below)

    @_public
    def logsf(self, x: Array) -> Array:
        """``log S(x)``."""
        return derived.tails(self, x).refined().above

    @_public
    def sf(self, x: Array) -> Array:
        """``S(x) = P(X > x)``."""
        return jnp.exp(derived.tails(self, x).refined().above)

    @_public
    def cumulative_hazard(self, x: Array) -> Array:
        """``-log S(x)``."""
        return -derived.tails(self, x).refined().above

    @_public
    def hazard(self, x: Array) -> Array:
        """``f(x) / S(x)``."""
        return derived.hazard(self, x)

    @_public
    def ppf(self, p: Array) -> Array:
        """The ``x`` with ``F(x) = p``."""
        return derived.quantile(self, Tails(jnp.log(p), jnp.log1p(-p)))

    @_public
    def isf(self, p: Array) -> Array:
        """The ``x`` with ``S(x) = p``."""
        return derived.quantile(self, Tails(jnp.log1p(-p), jnp.log(p)))

    @_public
    def mean(self) -> Array:
        """The expectation: infinite if one tail is too heavy, NaN if both are."""
        shape = derived.broadcast(self, 0.0).shape
        flat = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape).ravel(), self)
        first = jax.vmap(lambda dist, _: derived.moments(dist, 1)[0])
        return first(flat, jnp.zeros(math.prod(shape))).reshape(shape)

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> Array:
        """Draws of shape ``shape`` plus that of the parameters, from a JAX key or an int seed."""
        require_x64()
        own = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))
        return self.ppf(
            open_uniform(as_key(key), (*np.atleast_1d(shape).astype(int).tolist(), *own))
        )


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return np.array2string(value, threshold=6) if isinstance(value, np.ndarray) else str(value)

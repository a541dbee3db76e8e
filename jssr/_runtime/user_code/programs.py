"""A user's function as the program that JAX traces from it now.

Compiled code keeps whatever a function read when it was traced. So a user's function is traced
again at each public call, and kernels run that program and are filed under its digest. However the
function reached a constant, the constant is in the program.
"""

import hashlib
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from jssr._runtime.settings import default_settings, require_x64
from jssr._runtime.user_code.authorship import is_users_file, source_file
from jssr._runtime.user_code.derivative_rules import (
    allow_forward_mode,
    has_users_rule,
    traced_rules,
)
from jssr._runtime.user_code.errors import explained

SCALAR = jax.ShapeDtypeStruct((), np.float64)
#: Derivative rules, which JAX traces only when it needs them.
_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
#: Lindley's approximation takes three derivatives of a density, which may itself be the derivative
#: of a tail. One more is for a user's gradient of a result.
_HIGHEST_DERIVATIVE = 5
#: Settings of an equation that say where it runs, which does not change what it computes.
_PLACEMENT = re.compile("sharding|layout|mesh")
#: JAX keys its cache of traces on this context, so a value not used before forces a new trace.
_TRACE_CONTEXT, _TRACE_NUMBERS = jax.make_user_context(None), itertools.count()


class _Identity(NamedTuple):
    """What distinguishes one traced program from another."""

    digest: str
    #: What cannot be hashed as text: callbacks, and the ids of tracers from an enclosing trace.
    objects: tuple[Any, ...]
    #: The primitives by which it calls the user's own functions or rules: ``jit``, ``scan``, ...
    calls: frozenset[str]
    largest_array: int


_identities: WeakKeyDictionary[Any, _Identity] = WeakKeyDictionary()


def array_digest(value: Any) -> tuple[str, tuple[int, ...], str]:
    """The type, the shape and a hash of the contents of an array, or of random keys."""
    if jax.numpy.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _identify(jaxpr: Jaxpr, consts: Any = ()) -> _Identity:
    """Hash every operation, setting and constant of a program, with its variables numbered."""
    numbers = {variable: n for n, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    objects: list[Any] = []
    calls: set[str] = set()
    sizes = [1]

    def constant(value: Any) -> Any:
        if isinstance(value, jax.core.Tracer):
            objects.append(id(value))
            return "tracer"
        return array_digest(value)

    def atom(item: Any) -> Any:
        return constant(item.val) if isinstance(item, Literal) else numbers[item]

    def setting(primitive: str, value: Any) -> Any:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            inner: Any = getattr(value, "jaxpr", value)
            if value not in _identities:
                _identities[value] = _identify(inner, getattr(value, "consts", ()))
            objects.extend(_identities[value].objects)
            calls.update(_identities[value].calls)
            if is_users_file(source_file(inner)):
                calls.add(primitive)
            sizes.append(_identities[value].largest_array)
            return _identities[value].digest
        if isinstance(value, tuple):
            return [setting(primitive, item) for item in value]
        if isinstance(value, np.ndarray | jax.Array):  # its repr leaves out values and digits
            return constant(value)
        if "callback" in primitive and callable(value):
            objects.append(value)
            return "callback"
        return re.sub("0x[0-9a-f]+", "", repr(value))

    words = [[str(variable.aval) for variable in numbers], [constant(c) for c in consts]]
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if has_users_rule(equation):
            calls.add(name)
        settings = [
            (key, setting(name, value))
            for key, value in sorted(equation.params.items())
            if key not in _RULES and not _PLACEMENT.search(key)
        ]
        words.append([name, settings, *map(atom, equation.invars)])
        numbers.update(zip(equation.outvars, itertools.count(len(numbers))))
    words.append([atom(item) for item in jaxpr.outvars])
    sizes += [math.prod(getattr(variable.aval, "shape", ())) for variable in numbers]
    digest = hashlib.sha256(repr(words).encode()).hexdigest()
    return _Identity(digest, tuple(objects), frozenset(calls), max(sizes))


@jax.tree_util.register_static
class Program:
    """A traced function. Two are equal if they do the same operations on the same constants."""

    @default_settings()
    def __init__(self, function: Callable[..., Any], *like: Any) -> None:
        """Trace ``function`` on arguments with the shapes and types of ``like``."""
        require_x64()
        self._trace(function, like)
        if self._identity.calls:
            # JAX keeps the trace of a jitted helper or a loop's body, with the constants it read.
            with _TRACE_CONTEXT(next(_TRACE_NUMBERS)):
                self._trace(function, like, again=True)
                self._include_derivative_rules()

    def _trace(self, function: Callable[..., Any], like: Any, again: bool = False) -> None:
        with explained():  # through a new function, for which JAX has no trace
            closed, self.shapes = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*like)
        self.jaxpr = closed.jaxpr
        if again:  # so no part of this trace is shared with the user's own
            allow_forward_mode(self.jaxpr)
        self.consts = [np.array(c) if _is_mutable(c) else c for c in closed.consts]
        self._identity = _identify(self.jaxpr, self.consts)

    def _include_derivative_rules(self) -> None:
        """Make the user's rules part of its identity, and the rules that those use in turn."""
        parts, programs = [self._identity], [self.jaxpr]
        for _ in range(_HIGHEST_DERIVATIVE):
            # A rule may call its own function several times. Following each would be exponential.
            distinct = {}
            for equation, rule, consts in itertools.chain(*map(traced_rules, programs)):
                parts.append(_identify(rule, consts))
                source = equation.params["call_jaxpr"].jaxpr.debug_info.func_src_info
                distinct[source, parts[-1].digest] = rule
            programs = list(distinct.values())
        self._identity = self._identity._replace(
            digest=hashlib.sha256(repr([part.digest for part in parts]).encode()).hexdigest(),
            objects=tuple(item for part in parts for item in part.objects),
        )

    @property
    def digest(self) -> str | None:
        """A hash that is the same in any process; ``None`` if it calls back to Python."""
        return None if self._identity.objects else self._identity.digest

    @property
    def largest_array(self) -> int:
        """How many numbers its largest value holds."""
        return self._identity.largest_array

    def __call__(self, *arguments: Any) -> Any:
        results = jax.core.eval_jaxpr(self.jaxpr, self.consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)

    def __hash__(self) -> int:
        return hash(self._identity.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._identity == other._identity


def _is_mutable(constant: Any) -> bool:
    return not isinstance(constant, jax.Array | jax.core.Tracer)


def one_equation(jaxpr: Jaxpr, equation: Any, index: int | None = None) -> Callable[..., Any]:
    """An equation as a function of its inputs; with ``index``, of only that one of its results."""
    variables = list(dict.fromkeys(v for v in equation.invars if not isinstance(v, Literal)))
    part = jaxpr.replace(constvars=[], invars=variables, outvars=equation.outvars, eqns=[equation])
    if index is not None:
        wanted = [n == index for n in range(len(equation.outvars))]
        part = dce_jaxpr(part, wanted, instantiate=True)[0]
    places = [equation.invars.index(variable) for variable in variables]
    return lambda *values: jax.core.eval_jaxpr(part, (), *(values[n] for n in places))


def evaluate(
    jaxpr: Jaxpr,
    consts: Any,
    arguments: Any,
    touch: Callable[[Any, Any, Any], Any],
    instead: Mapping[str, Callable[..., Any]] | None = None,
) -> list[Any]:
    """Run a program, passing each value through ``touch(equation, variable, value)``.

    ``instead`` has functions that stand in for primitives, by name.
    """
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))

    def value(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        inputs = map(value, equation.invars)
        if instead and equation.primitive.name in instead:
            results = [instead[equation.primitive.name](*inputs, **equation.params)]
        else:
            results = one_equation(jaxpr, equation)(*inputs)
        values |= {v: touch(equation, v, r) for v, r in zip(equation.outvars, results, strict=True)}
    return list(map(value, jaxpr.outvars))


def shapes_of(tree: Any) -> Any:
    """The same pytree, with a shape and a type in place of each array."""
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(np.shape(a), jax.numpy.result_type(a)), tree)


class TracedCode:
    """A user's object as its code was at one moment: some programs, and text for all the rest.

    Kernels are filed under it. ``settings`` count for equality but are left out of the digest.
    """

    def __init__(self, *parts: str | Program, settings: Hashable = None) -> None:
        self._parts, self._settings = parts, settings

    def __hash__(self) -> int:
        return hash(self._parts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TracedCode):
            return False
        return self is other or (self._parts, self._settings) == (other._parts, other._settings)

    @cached_property
    def digest(self) -> str | None:
        """A hash that is the same in any process; ``None`` if the code calls back to Python."""
        return joint_digest(part if isinstance(part, str) else part.digest for part in self._parts)

    @property
    def description(self) -> str | None:
        """The digest, if it determines every kernel that is compiled for the object."""
        return self.digest


def joint_digest(parts: Iterable[str | None]) -> str | None:
    """One digest of several; ``None`` if any is."""
    parts = list(parts)
    return None if None in parts else hashlib.sha256(repr(parts).encode()).hexdigest()

"""What a distribution and a copula share: declared parameters, and versions of a user's code.

Compiled code keeps whatever a function read when it was traced. So a user's class is traced to a
*version*, which is part of the structure of its pytree and hence of the key of all compiled code.
A *pinned* object stores its version as ``_version``. Any other is traced again whenever it is
flattened, and so follows edits to its class.
"""

import contextlib
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError, suggest
from jssr._families.constraints import Constraint, as_parameter
from jssr._families.spellings import respelled
from jssr._runtime.arrays import Array
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.user_code.authorship import is_users

P = TypeVar("P", bound="Parametric")
#: Roughly how many values a check of soundness evaluates, from which its tiles are sized.
_CHECKED_VALUES = 128


class _Unpinned(tuple[Any]):
    """The present version of an object that is not pinned. Unflattening does not store it."""


def _node_data(dist: "Parametric") -> Any:
    """The static part of the pytree: the version of a user's code, or ``None``."""
    if "_version" in vars(dist) or not is_users(dist):
        return vars(dist).get("_version")
    with contextlib.suppress(Exception):  # a faulty formula raises later, when it is used
        return _Unpinned([dist._present_version()])
    return _Unpinned([None])


def soundness_kernel(_: None, member: "Parametric", _row: Array) -> Array:
    return jnp.asarray(member._is_sound())


class Parametric:
    """An immutable pytree of named parameters, each known or else ``None``."""

    _constraints: ClassVar[dict[str, Constraint]] = {}
    _fields: ClassVar[tuple[str, ...]] = ()
    _noun: ClassVar[str] = "distribution"
    __signature__: ClassVar[inspect.Signature | None]

    @classmethod
    def _declare(cls, parent: type["Parametric"], root: type) -> None:
        """Collect a new class's parameters, and register the class as a pytree.

        A parameter may not have the name of an attribute of ``root``. The leaves are the fields,
        and any table of integrals (see ``formulas/tables.py``).
        """
        members = dict(vars(cls))
        declared = {name: value for name, value in members.items() if isinstance(value, Constraint)}
        for name in declared:
            if hasattr(root, name):
                raise TypeError(f"{cls.__name__}: {name!r} is taken; rename the parameter.")
        cls._constraints = {**parent._constraints, **declared}
        cls._fields = members.get("_fields", tuple(dict.fromkeys((*parent._fields, *declared))))
        cls.__signature__ = None
        if "__init__" not in members:
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
            arguments = [inspect.Parameter(name, kind, default=None) for name in cls._fields]
            cls.__signature__ = inspect.Signature(arguments)

        def names(dist: "Parametric") -> tuple[str, ...]:
            return (*dist._fields, "_table") if "_table" in vars(dist) else dist._fields

        def unflatten(data: Any, children: Iterable[Any]) -> "Parametric":
            dist = object.__new__(cls)
            vars(dist).update(zip((*cls._fields, "_table"), children, strict=False))
            if data is not None and not isinstance(data, _Unpinned):
                vars(dist)["_version"] = data
            return dist

        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda d: (
                [(jax.tree_util.GetAttrKey(n), getattr(d, n)) for n in names(d)],
                _node_data(d),
            ),
            unflatten,
            lambda d: ([getattr(d, name) for name in names(d)], _node_data(d)),
        )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        family = type(self).__name__
        values = dict(zip(self._fields, args, strict=False))
        if len(args) > len(self._fields) or values.keys() & kwargs.keys():
            raise InputError(f"{family} takes ({', '.join(self._fields)}), each at most once.")
        for name in (name for name in kwargs if name not in self._fields):
            remedy = respelled(family, not is_users(self), self._fields, values | kwargs)
            raise InputError(
                f"{family} has no parameter {name!r}. {remedy or suggest(name, self._fields)}"
            )
        values |= kwargs
        for name, constraint in self._constraints.items():
            vars(self)[name] = as_parameter(family, name, values.get(name), constraint)
        self._check()

    def _check(self) -> None:
        """Raise if parameters that are each legal are not legal together."""

    @classmethod
    def _unchecked(cls, *values: Any) -> Self:
        """An instance from the values of its fields, without validation."""
        dist = object.__new__(cls)
        vars(dist).update(zip(cls._fields, values, strict=True))
        return dist

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A {self._noun} is immutable; use replace({name}=...).")

    def __repr__(self) -> str:
        parts = [
            repr(value) if isinstance(value, Parametric) else f"{name}={shown(value)}"
            for name in self._fields
            if (value := getattr(self, name)) is not None
        ]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __eq__(self, other: object) -> bool:
        def same(a: Any, b: Any) -> bool:
            return a == b if isinstance(a, Parametric) else np.array_equal(a, b)

        return type(other) is type(self) and all(
            same(getattr(self, name), getattr(other, name)) for name in self._fields
        )

    def __hash__(self) -> int:
        return hash(type(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_version"}

    # Versions

    def _parts(self) -> list[Any]:
        """Itself and the distributions inside it."""
        inner = (getattr(self, name) for name in self._fields)
        return [
            self,
            *(p for dist in inner if isinstance(dist, Parametric) for p in dist._parts()),
        ]

    def _versions(self) -> list[Any]:
        """The version that each user's family in it is pinned to, or ``None``."""
        return [vars(p).get("_version") for p in self._parts() if is_users(p)]

    def _present_version(self, shared: Collection[str] = ()) -> Any:
        """The code of a user's class as it is now."""
        raise NotImplementedError

    @property
    def _is_tabulated(self) -> bool:
        """Whether its tails come from a table of integrals, one for each set of parameters."""
        return False

    def _map_users(self, version_of: Callable[["Parametric"], Any], examine: bool = True) -> Self:
        """A copy with each user's part pinned to ``version_of(part)``, or unpinned for ``None``.

        With ``examine``, a newly pinned part raises if its formula is not valid.
        """
        if not self._versions() or "_table" in vars(self):
            return self
        values = (getattr(self, name) for name in self._fields)
        dist = self._unchecked(
            *(v._map_users(version_of, examine) if isinstance(v, Parametric) else v for v in values)
        )
        if is_users(self) and (version := version_of(self)) is not None:
            vars(dist)["_version"] = version
            # One that is pinned already is jssr's own copy, and may have trial parameters.
            if examine and "_version" not in vars(self):
                version.examined(dist)
        return dist

    def _pinned(self, shared: Collection[str] = (), traced: dict[Any, Any] | None = None) -> Self:
        """A copy that keeps the code of this moment.

        ``traced`` collects the versions, so that two sides of one family are traced only once.
        """
        versions = {} if traced is None else traced

        def version_of(dist: Parametric) -> Any:
            key = type(dist), *dist._free(), len(dist._parts()) > 1 and id(dist)
            if "_version" not in vars(dist) and key not in versions:
                versions[key] = dist._present_version(shared)
            return vars(dist).get("_version") or versions[key]

        return self._map_users(version_of)

    def _unpinned(self) -> Self:
        """A copy for the user, which follows edits again."""
        return self._map_users(lambda _: None)

    # Parameters

    @property
    def params(self) -> dict[str, Any]:
        """Every parameter by name; a free one is ``None``."""
        return {name: getattr(self, name) for name in self._constraints}

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape to which its parameters, and any other numbers in it, broadcast."""
        values = (getattr(part, name) for part in self._parts() for name in part._fields)
        return np.broadcast_shapes(*(np.shape(v) for v in values if not isinstance(v, Parametric)))

    def _ranges(self) -> dict[str, Constraint]:
        return self._constraints

    def _with(self, values: Mapping[str, Any]) -> Self:
        """A copy with some parameters changed, without validation. It keeps the version."""
        dist = self._unchecked(*(values.get(name, getattr(self, name)) for name in self._fields))
        if "_version" in vars(self):
            vars(dist)["_version"] = vars(self)["_version"]
        return dist

    def replace(self, **params: Any) -> Self:
        """Change some parameters.

        Args:
            **params: New values by name. ``None`` makes one free.

        Returns:
            A copy with those values.

        Raises:
            InputError: A name is unknown, or a value is outside its range.

        Examples:
            >>> jssr.Weibull(shape=2, scale=3).replace(shape=None, scale=5)
            Weibull(scale=5)
        """
        ranges = self._ranges()
        for name in params.keys() - ranges.keys():
            raise InputError(f"{self!r} has no parameter {name!r}. {suggest(name, ranges)}")
        dist = self._with({n: as_parameter(repr(self), n, v, ranges[n]) for n, v in params.items()})
        dist._check()
        return dist

    def _free(self) -> list[str]:
        return [name for name, value in self.params.items() if value is None]

    def _require_known(self, role: str | None = None) -> None:
        if free := self._free():
            raise InputError(
                f"{role or f'The {self._noun}'} {self!r} has no value for {', '.join(free)}. Give "
                "every parameter, or estimate the missing ones with jssr.fit."
            )

    def _is_sound(self) -> Array:
        """Whether a user's formula is valid at these scalar parameters, which may be traced."""
        return True

    def _is_sound_in_rows(self, count: int) -> Array:
        """``_is_sound`` for each of ``count`` rows, where every parameter is a column."""
        rows = np.arange(count)
        return map_rows(soundness_kernel, (), None, Take(self, rows), rows, width=_CHECKED_VALUES)

    def _flaw(self) -> str | None:
        """Why the formula is not valid at these concrete parameters, or ``None`` if it is."""
        return None

    def _legal(self) -> Array:
        """Whether every parameter is within its range."""
        legal = True
        for name, constraint in self._ranges().items():
            legal = legal & constraint.holds(self.params[name])
        return legal


def pinned(dists: Iterable[P], shared: Collection[str] = ()) -> list[P]:
    """Copies that keep the code of this moment. ``shared`` names parameters that sides share."""
    traced: dict[Any, Any] = {}
    return [dist._pinned(shared, traced) for dist in dists]


def for_each_member(function: Callable[[P], Any], family: P) -> Any:
    """Apply a function that needs scalar parameters, in the shape of the parameters."""
    if not family._shape:
        return function(family)
    leaves, structure = jax.tree.flatten(family)
    return jnp.vectorize(lambda *values: function(jax.tree.unflatten(structure, values)))(*leaves)


def shown(value: Any) -> str:
    """A parameter's value as it appears in a ``repr``."""
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return np.array2string(value, threshold=6) if isinstance(value, np.ndarray) else str(value)

"""What a user's code reads from outside itself.

Compiled code keeps the values that a function's global variables had when it was traced. With this
in the key of every cache, a function whose constants have changed is traced again.
"""

import dis
import hashlib
import inspect
import numbers
from collections.abc import Iterator
from functools import lru_cache
from tokenize import TokenError
from types import CodeType, FunctionType
from typing import Any

import jax
import numpy as np


@lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> frozenset[tuple[str, str]]:
    """Each use of a name, in the code and in the functions defined inside it."""
    own = {(i.opname, i.argval) for i in dis.get_instructions(code) if isinstance(i.argval, str)}
    inner = (_instructions(c) for c in code.co_consts if isinstance(c, CodeType))
    return frozenset(own.union(*inner))


@lru_cache(maxsize=1024)
def _names(code: CodeType, *operations: str) -> list[str]:
    return sorted({name for operation, name in _instructions(code) if operation in operations})


def source_of(code: Any) -> str:
    """The source of a class or function; empty if it has none, or its file no longer parses."""
    try:
        return inspect.getsource(code)
    except (OSError, TypeError, SyntaxError, TokenError):
        return ""


@lru_cache(maxsize=1024)
def _source_digest(code: CodeType) -> str:
    """So that a helper which is defined again counts as a change."""
    constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
    text = source_of(code) or repr((code.co_code, code.co_names, constants))
    return hashlib.sha256(text.encode()).hexdigest()


def _outside(function: FunctionType) -> dict[str, Any]:
    """Its global and enclosing variables, but for those that it sets itself, such as a counter."""
    code, scope = function.__code__, function.__globals__
    found = {name: scope[name] for name in _names(code, "LOAD_GLOBAL") if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    written = _names(code, "STORE_GLOBAL", "STORE_DEREF")
    return {name: value for name, value in found.items() if name not in written}


def _constants(name: str, value: Any, module: str, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "fget", value)
    if isinstance(value, numbers.Number | str):
        yield f"{name}={value}"
    elif isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        if isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf":
            yield f"{name}={hashlib.sha256(np.asarray(value).tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _constants(name, item, module, seen)
    elif isinstance(value, FunctionType) and value.__module__ == module and id(value) not in seen:
        seen.add(id(value))
        yield f"{name}:{_source_digest(value.__code__)}"
        for inner in _outside(value).items():
            yield from _constants(*inner, module, seen)


def _members(family: type) -> list[tuple[str, Any, str]]:
    """A class's own and inherited attributes, but for jssr's and those that its methods set."""
    members = [
        (name, value, base.__module__)
        for base in family.__mro__[:-1]
        if not base.__module__.startswith("jssr.")
        for name, value in vars(base).items()
        if not name.startswith("__")
    ]
    methods = (value for _, value, _ in members if isinstance(value, FunctionType))
    written = {name for method in methods for name in _names(method.__code__, "STORE_ATTR")}
    return [member for member in members if member[0] not in written]


def fingerprint(code: Any) -> str:
    """The numbers, texts, tuples and arrays that a function, or the methods of a class, can read.

    Functions of the same module are followed. What is kept in a list, a dict, another module or any
    other object is not seen.
    """
    parts = (
        _members(code) if isinstance(code, type) else [("", code, getattr(code, "__module__", ""))]
    )
    seen: set[int] = set()
    return " ".join(text for part in parts for text in _constants(*part, seen))

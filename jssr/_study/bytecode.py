"""A digest of a user's Python code that JAX never traces: interval methods, losses, Bayes methods.

It covers the methods of the object's classes, and the functions and classes of the same package
that those refer to. Comments, docstrings and the names of local variables are left out. So is data,
such as a module's constants, which may differ between processes for harmless reasons.
"""

import contextlib
import dis
import hashlib
import inspect
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from types import CodeType, FunctionType
from typing import Any

from jssr._naming import Named, is_users

_BY_POSITION = frozenset([*dis.haslocal, *dis.hasfree])


def _literal(value: Any) -> Any:
    """A constant as it reads in any process; ``None`` for any other object."""
    if isinstance(value, CodeType):
        return _instructions(value)
    if isinstance(value, tuple):
        return list(map(_literal, value))
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    return repr(value) if isinstance(value, int | float | complex | str | bytes | slice) else None


def _instructions(code: CodeType) -> list[Any]:
    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst and step.arg is not None:
            return _literal(code.co_consts[step.arg])
        return step.arg if step.opcode in _BY_POSITION else _literal(step.argval)

    return [(step.opname, operand(step)) for step in dis.get_instructions(code)]


def _global_names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _global_names(step.argval)


def _package(item: Any) -> str:
    return str(getattr(item, "__module__", "")).partition(".")[0]


def _members(item: Any) -> list[Any]:
    """What a function, a class or an object refers to that may hold more of the user's code."""
    if isinstance(item, FunctionType):
        referred = list(map(item.__globals__.get, _global_names(item.__code__)))
        for cell in item.__closure__ or ():
            with contextlib.suppress(ValueError):  # the variable has no value yet
                referred.append(cell.cell_contents)
        return [member for member in referred if _package(member) == _package(item)]
    if isinstance(item, type):
        return [
            member
            for base in item.__mro__
            if is_users(base) and _package(base) not in ("abc", "builtins", "typing")
            for name, member in sorted(vars(base).items())
            if name in ("__init__", "__call__") or not name.startswith("__")
            if inspect.isroutine(member) or isinstance(member, property)
        ]
    if isinstance(item, Named):
        public = [value for name, value in sorted(vars(item).items()) if name[0] != "_"]
        return [type(item), *(v for v in public if isinstance(v, Named | FunctionType | partial))]
    if isinstance(item, partial | cached_property):
        return [item.func]
    return [item.fget if isinstance(item, property) else getattr(item, "__wrapped__", None)]


def bytecode_digest(objects: Iterable[Any]) -> str:
    """The same for the same code, in any process that runs this version of Python."""
    waiting, visited, words = list(objects), set(), []
    for item in waiting:  # which grows
        if item is None or id(item) in visited:
            continue
        visited.add(id(item))
        if isinstance(item, FunctionType):
            defaults = *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()
            words.append((_instructions(item.__code__), _literal(defaults)))
        waiting += _members(item)
    return hashlib.sha256(repr(words).encode()).hexdigest()

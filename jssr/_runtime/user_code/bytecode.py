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

from jssr._naming import Named
from jssr._runtime.user_code.authorship import is_from, module_of

_BY_POSITION = frozenset([*dis.haslocal, *dis.hasfree])


def _literal(constant: Any) -> Any:
    """A constant in a form that is the same in every process; ``None`` for any other object."""
    if isinstance(constant, CodeType):
        return _instructions(constant)
    if isinstance(constant, tuple):
        return list(map(_literal, constant))
    if isinstance(constant, frozenset):
        return sorted(map(repr, constant))
    is_scalar = isinstance(constant, int | float | complex | str | bytes | slice)
    return repr(constant) if is_scalar else None


def _instructions(code: CodeType) -> list[Any]:
    """Each instruction's name and operand, with local variables identified by position."""

    def operand(instruction: dis.Instruction) -> Any:
        if instruction.opcode in dis.hasconst and instruction.arg is not None:
            return _literal(code.co_consts[instruction.arg])
        if instruction.opcode in _BY_POSITION:
            return instruction.arg
        return _literal(instruction.argval)

    return [
        (instruction.opname, operand(instruction)) for instruction in dis.get_instructions(code)
    ]


def _global_names(code: CodeType) -> Iterator[str]:
    """The global names that some code loads, including those in its nested functions."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _global_names(instruction.argval)


def _package(item: Any) -> str:
    return module_of(item).partition(".")[0]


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
            if not is_from(base, "jssr", "abc", "builtins", "typing")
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
    """A hash of the objects' code, equal in all processes that run this version of Python."""
    queue, visited, functions = list(objects), set(), []
    for item in queue:  # a breadth-first search: the queue grows as it is read
        if item is None or id(item) in visited:
            continue
        visited.add(id(item))
        if isinstance(item, FunctionType):
            defaults = *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()
            functions.append((_instructions(item.__code__), _literal(defaults)))
        queue += _members(item)
    return hashlib.sha256(repr(functions).encode()).hexdigest()

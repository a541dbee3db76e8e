"""Whether a piece of code is a user's, jssr's or another library's."""

from pathlib import Path
from typing import Any

import jax

#: How the paths of the private source files of JAX and of jssr begin.
JAX_SOURCE = str(Path(jax.__file__).parent / "_")
JSSR_SOURCE = str(Path(__file__).parents[2] / "_")


def module_of(code: object) -> str:
    """The module that defines a function, a class, or an object's class."""
    return str(getattr(code, "__module__", type(code).__module__))


def is_from(code: object, *packages: str) -> bool:
    """Whether a function, a class or an object's class is defined in one of these packages."""
    return f"{module_of(code)}.".startswith(tuple(f"{package}." for package in packages))


def is_users(code: object) -> bool:
    """Whether a function, a class or an object's class was written outside jssr."""
    return not is_from(code, "jssr")


def source_file(traced: Any) -> str:
    """The file of a function that JAX has traced, which it records as "name at file:line"."""
    source = traced.debug_info.func_src_info or ""
    return str(source.partition(" at ")[2].rpartition(":")[0])


def is_users_file(path: str) -> bool:
    """Whether a source file is neither JAX's nor jssr's."""
    return not path.startswith((JAX_SOURCE, JSSR_SOURCE))

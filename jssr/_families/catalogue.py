"""The built-in families by name."""

import inspect
from typing import Any, NoReturn

from jssr._families import (
    beta,
    classics,
    exponentiated,
    first_passage,
    gamma,
    lindley,
    location_scale,
    pareto,
    weibull,
    wrappers,
)
from jssr._families.base import Distribution
from jssr._families.spellings import with_count


def _defined_in(*modules: Any) -> dict[str, type[Distribution]]:
    return {
        name: found
        for module in modules
        for name, found in vars(module).items()
        if inspect.isclass(found)
        and issubclass(found, Distribution)
        and found.__module__ == module.__name__
        and found._fields
    }


FAMILIES = _defined_in(
    weibull, gamma, location_scale, lindley, exponentiated, pareto, classics, beta, first_passage
)
WRAPPERS = _defined_in(wrappers)


def missing_name(name: str) -> NoReturn:
    """The package's error for a name that it lacks, which says what to write for ``Weibull3``."""
    message = f"module 'jssr' has no attribute {name!r}"
    if counted := with_count(name, FAMILIES):
        call = f"jssr.{counted[0].__name__}()"
        message += f". Write jssr.Shifted({call})" if counted[1] else f". Write {call}"
    raise AttributeError(message)

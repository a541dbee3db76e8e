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
from jssr._families.spellings import family_by_parameter_count


def _defined_in(*modules: Any) -> dict[str, type[Distribution]]:
    """The families with parameters that these modules define, by name."""
    return {
        name: member
        for module in modules
        for name, member in vars(module).items()
        if inspect.isclass(member)
        and issubclass(member, Distribution)
        and member.__module__ == module.__name__
        and member._fields
    }


FAMILIES = _defined_in(
    weibull, gamma, location_scale, lindley, exponentiated, pareto, classics, beta, first_passage
)
WRAPPERS = _defined_in(wrappers)


def missing_name(name: str) -> NoReturn:
    """Raise the error for ``jssr.<name>``, with what to write for a name such as ``Weibull3``."""
    message = f"module 'jssr' has no attribute {name!r}"
    if match := family_by_parameter_count(name, FAMILIES):
        family, has_threshold = match
        call = f"jssr.{family.__name__}()"
        message += f". Write jssr.Shifted({call})" if has_threshold else f". Write {call}"
    raise AttributeError(message)

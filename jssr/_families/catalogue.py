"""The built-in families by name."""

import inspect
from typing import Any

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

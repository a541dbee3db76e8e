"""The built-in families by name."""

from jssr._errors import InputError, suggest
from jssr._families.base import Distribution
from jssr._families.exponentiated import GLFR, ExponentiatedPareto
from jssr._families.gamma import Gamma
from jssr._families.lindley import TPGL, PowerLindley
from jssr._families.location_scale import Gumbel, LogLogistic, LogNormal, Normal
from jssr._families.pareto import NewGeneralizedPareto
from jssr._families.weibull import Exponential, Weibull, WeibullTheta

FAMILIES: dict[str, type[Distribution]] = {
    family.__name__: family
    for family in (
        Exponential,
        Weibull,
        Gamma,
        LogLogistic,
        LogNormal,
        Normal,
        Gumbel,
        TPGL,
        PowerLindley,
        WeibullTheta,
        ExponentiatedPareto,
        NewGeneralizedPareto,
        GLFR,
    )
}


def family_named(name: str) -> type[Distribution]:
    """A built-in family, whatever the name's letter case, hyphens and underscores."""
    plain = name.lower().replace("-", "").replace("_", "")
    for known, family in FAMILIES.items():
        if known.lower() == plain:
            return family
    raise InputError(f"Unknown family {name!r}. {suggest(name, FAMILIES)}")

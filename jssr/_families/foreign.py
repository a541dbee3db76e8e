"""Convert SciPy's and NumPyro's distributions to jssr's own.

They are recognised by the names of their classes and modules, so neither library is imported.
"""

import inspect
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.beta import Beta
from jssr._families.box_cox import BoundedBoxCox, BoxCox, Logistic
from jssr._families.classics import (
    BurrXII,
    Gompertz,
    InverseWeibull,
    Kumaraswamy,
    Lomax,
    Rayleigh,
    SmallestExtremeValue,
)
from jssr._families.first_passage import BirnbaumSaunders, InverseGaussian
from jssr._families.gamma import Gamma
from jssr._families.location_scale import Gumbel, LogLogistic, LogNormal, Normal
from jssr._families.scaled import Uniform, rescaled
from jssr._families.weibull import Exponential, Weibull
from jssr._families.wrappers import Exponentiated, Shifted, Truncated
from jssr._runtime.arrays import Array, is_traced
from jssr._runtime.user_code.authorship import is_from

_REMEDY = """\
Write it as a family, with its own formula and support, and give that instead:

    class Mine(jssr.Distribution):
        scale: jssr.Parameter = jssr.positive()
        support = (0.0, math.inf)

        def logsf(self, x):  # or logcdf; in jax.numpy and jssr.special
            return -x / self.scale"""

#: A family with a power ``1 / s`` multiplies the rounding of ``log x`` by that power. For a smaller
#: ``s`` than this it would lose more than 1e-10 in a far tail, and so is written as a ``BoxCox``.
_NEAR_THE_LIMIT = 1e-3
#: A ``BoxCox`` leaves an end out of its support. Up to this ``s``, the tail vanishes there as a
#: tenth or higher power, which is so smooth that the integral for R need not know of the end.
_MAX_BOX_COX_POWER = 0.1
#: A generalised Pareto is accurate in terms of ``1 / c``, as long as that is far from overflow.
_MIN_PARETO_SHAPE = 1e-30


class _NoEquivalent(Exception):
    """Its message names the distribution, or the part of it, that jssr lacks."""


def _number(value: Any) -> Array:
    return value if is_traced(value) else np.asarray(value, float)[()]


def _truncated(dist: Distribution, lower: Array, upper: Array) -> Distribution:
    limits = [
        None if not is_traced(end) and np.all(end == infinity) else end
        for end, infinity in ((lower, -math.inf), (upper, math.inf))
    ]
    return dist if all(end is None for end in limits) else Truncated(dist, *limits)


def _affine(dist: Any, loc: Array, scale: Array) -> Distribution:
    """The distribution of ``loc + scale * X``, where ``scale`` may have either sign."""
    if is_traced(scale):  # its sign cannot choose a family, so a negative one gives NaN
        return rescaled(dist, loc, jnp.where(scale > 0, scale, jnp.nan))
    if np.all(scale > 0):
        return rescaled(dist, loc, scale)
    mirrors = {Normal: Normal, Gumbel: SmallestExtremeValue, SmallestExtremeValue: Gumbel}
    if type(dist) not in mirrors or not np.all(scale < 0):
        raise _NoEquivalent(f"a {type(dist).__name__} times {scale}")
    return rescaled(mirrors[type(dist)](-dist.loc, dist.scale), loc, -scale)


def _exp(dist: Distribution) -> Distribution:
    if type(dist) is not Normal:
        raise _NoEquivalent(f"the exp of a {type(dist).__name__}")
    return LogNormal(dist.loc, dist.scale)


def _pareto(shape: Array) -> Distribution:
    return Shifted(Lomax(shape, 1.0), 1.0)


def _too_far_apart(shapes: Array) -> InputError:
    return InputError(
        f"the shapes from {np.min(shapes):g} to {np.max(shapes):g} are too far apart for one "
        "array, since they need different formulas. Give them in separate calls."
    )


def _generalized_pareto(c: Array) -> Distribution:
    """SciPy's ``genpareto``: ``S(x) = (1 + c x)**(-1 / c)``."""
    if np.all(c == 0):
        return Exponential(np.ones_like(c))
    if np.all(c >= _MIN_PARETO_SHAPE):
        return Lomax(1 / c, 1 / c)
    if np.all(c <= -_MIN_PARETO_SHAPE):
        return rescaled(Kumaraswamy(1.0, -1 / c), 0.0, -1 / c)
    if np.any(c < -_MAX_BOX_COX_POWER):
        raise _too_far_apart(c)
    return BoxCox(Exponential(1.0), c)


def _extreme_value(c: Array) -> Distribution:
    """SciPy's ``genextreme``: ``F(x) = exp(-(1 - c x)**(1 / c))``."""
    if np.all(c == 0):
        return Gumbel(c, 1.0)
    if np.all(c <= -_NEAR_THE_LIMIT):
        return Shifted(InverseWeibull(-1 / c, -1 / c), 1 / c)
    if np.all(c >= _NEAR_THE_LIMIT):
        return BoundedBoxCox(Gumbel(0.0, 1.0), -c)
    if np.any(np.abs(c) > _MAX_BOX_COX_POWER):
        raise _too_far_apart(c)
    return BoxCox(Gumbel(0.0, 1.0), -c)


def _exp_of(
    log_family: Callable[[Array, Array], Distribution], log_scale: Array, direct: Distribution
) -> Distribution:
    """The distribution of ``exp(Z)``, where ``Z`` follows ``log_family(0, log_scale)``.

    That is ``direct``, unless the scale is tiny. Then all values are near 1, and it is written as
    ``1 + expm1(Z)``. SciPy's fits often end near that limit, with a huge shape, location and scale.
    """
    if np.all(log_scale >= _NEAR_THE_LIMIT):
        return direct
    if np.all(log_scale <= _MAX_BOX_COX_POWER):
        return Shifted(BoxCox(log_family(0.0, log_scale), 1.0), 1.0)
    raise _too_far_apart(1 / log_scale)


def _exponentiated(dist: Any, power: Array) -> Distribution:
    """``Exponentiated``, with any shift outermost, where it can cancel exactly against ``loc``."""
    if type(dist) is Shifted:
        return Shifted(Exponentiated(dist.dist, power), dist.by)
    return Exponentiated(dist, power)


def _weibull(c: Array) -> Distribution:
    return _exp_of(SmallestExtremeValue, direct=Weibull(c, 1.0), log_scale=1 / c)


def _log_logistic(c: Array) -> Distribution:
    return _exp_of(Logistic, direct=LogLogistic(c, 1.0), log_scale=1 / c)


#: Each standard form, from SciPy's shape parameters in their order.
_SCIPY: dict[str, Callable[..., Distribution]] = {
    "arcsine": lambda: Beta(0.5, 0.5),
    "beta": Beta,
    "burr": lambda c, d: _exponentiated(_log_logistic(c), d),
    "burr12": lambda c, d: BurrXII(c, d, 1.0),
    "chi2": lambda df: Gamma(df / 2, 2.0),
    "erlang": lambda a: Gamma(a, 1.0),
    "expon": lambda: Exponential(1.0),
    "exponweib": lambda a, c: _exponentiated(_weibull(c), a),
    "fatiguelife": lambda c: BirnbaumSaunders(c, 1.0),
    "fisk": _log_logistic,
    "gamma": lambda a: Gamma(a, 1.0),
    "genextreme": _extreme_value,
    "genpareto": _generalized_pareto,
    "gibrat": lambda: LogNormal(0.0, 1.0),
    "gompertz": lambda c: Gompertz(c, 1.0),
    "gumbel_l": lambda: SmallestExtremeValue(0.0, 1.0),
    "gumbel_r": lambda: Gumbel(0.0, 1.0),
    "halfnorm": lambda: Truncated(Normal(0.0, 1.0), 0.0),
    "invgauss": lambda mu: InverseGaussian(mu, 1.0),
    "invweibull": lambda c: _exp_of(Gumbel, direct=InverseWeibull(c, 1.0), log_scale=1 / c),
    "lognorm": lambda s: _exp_of(Normal, s, LogNormal(0.0, s)),
    "lomax": lambda c: Lomax(c, 1.0),
    "norm": lambda: Normal(0.0, 1.0),
    "pareto": _pareto,
    "powerlaw": lambda a: Beta(a, 1.0),
    "rayleigh": lambda: Rayleigh(1.0),
    "truncexpon": lambda b: _truncated(Exponential(1.0), -math.inf, b),
    "truncnorm": lambda a, b: _truncated(Normal(0.0, 1.0), a, b),
    "truncpareto": lambda b, c: _truncated(_pareto(b), -math.inf, c),
    "truncweibull_min": lambda c, a, b: _truncated(_weibull(c), a, b),
    "uniform": lambda: Uniform(0.0, 1.0),
    "wald": lambda: InverseGaussian(1.0, 1.0),
    "weibull_min": _weibull,
}


def _shapes(generator: Any) -> list[str]:
    """The names of the shape parameters of one of SciPy's families."""
    return (generator.shapes or "").replace(",", " ").split()


def _standard(generator: Any, values: dict[str, Any]) -> Distribution:
    """The equivalent of one of SciPy's families, with ``loc = 0`` and ``scale = 1``."""
    # A subclass of the user's may have any formula, whatever it is called.
    if not is_from(type(generator), "scipy") or generator.name not in _SCIPY:
        raise _NoEquivalent(f"SciPy's {generator.name}")
    return _SCIPY[generator.name](*(_number(values[name]) for name in _shapes(generator)))


def _frozen(dist: Any) -> Distribution:
    """The equivalent of a frozen distribution, such as ``scipy.stats.norm(1, 2)``."""
    positional = zip([*_shapes(dist.dist), "loc", "scale"], dist.args, strict=False)
    values = {"loc": 0.0, "scale": 1.0, **dict(positional), **dist.kwds}
    loc, scale = _number(values["loc"]), _number(values["scale"])
    if not np.all(scale > 0):
        raise InputError(f"scale = {scale} is not allowed. It must be greater than 0.")
    return rescaled(_standard(dist.dist, values), loc, scale)


def _new_style(dist: Any) -> Distribution:
    """One of the classes that came with SciPy 1.15, or what arithmetic makes of them."""
    kind = type(dist).__name__ if is_from(type(dist), "scipy") else ""
    if kind in ("Normal", "StandardNormal"):
        return Normal(_number(dist.mu), _number(dist.sigma))
    if kind == "Uniform":
        return Uniform(_number(dist.a), _number(dist.b - dist.a))
    if kind == "ShiftedScaledDistribution":
        return _affine(_new_style(dist._dist), _number(dist.loc), _number(dist.scale))
    if kind == "TruncatedDistribution":
        return _truncated(_new_style(dist._dist), _number(dist.lb), _number(dist.ub))
    if kind == "MonotonicTransformedDistribution" and dist._g is np.exp:
        return _exp(_new_style(dist._dist))
    if kind == "CustomDistribution":  # by make_distribution, from the methods of an older one
        for member in vars(type(dist)).values():
            if hasattr(source := getattr(member, "__self__", None), "freeze"):
                return _standard(source, {name: getattr(dist, name) for name in _shapes(source)})
    raise _NoEquivalent(" ".join(str(dist).split()))


#: The arguments of each are named as NumPyro's attributes are.
_NUMPYRO: dict[str, Callable[..., Distribution]] = {
    "Beta": lambda concentration1, concentration0: Beta(concentration1, concentration0),
    "BetaProportion": lambda concentration1, concentration0: Beta(concentration1, concentration0),
    "Chi2": lambda df: Gamma(df / 2, 2.0),
    "Dagum": lambda concentration, sharpness, scale: Exponentiated(
        LogLogistic(sharpness, scale), concentration
    ),
    "Exponential": lambda rate: Exponential(1 / rate),
    "Gamma": lambda concentration, rate: Gamma(concentration, 1 / rate),
    "Gompertz": lambda concentration, rate: Gompertz(concentration, 1 / rate),
    "Gumbel": lambda loc, scale: Gumbel(loc, scale),
    "HalfNormal": lambda scale: Truncated(Normal(0.0, scale), 0.0),
    "Kumaraswamy": lambda concentration1, concentration0: Kumaraswamy(
        concentration1, concentration0
    ),
    "LogNormal": lambda loc, scale: LogNormal(loc, scale),
    "Normal": lambda loc, scale: Normal(loc, scale),
    "Pareto": lambda scale, alpha: Shifted(Lomax(alpha, scale), scale),
    "Uniform": lambda low, high: Uniform(low, high - low),
    "Weibull": lambda scale, concentration: Weibull(concentration, scale),
}


def _transformed(dist: Distribution, step: Any) -> Distribution:
    """``dist`` after one of NumPyro's transforms."""
    kind = type(step).__name__ if is_from(type(step), "numpyro") else ""
    if kind == "AffineTransform":
        return _affine(dist, _number(step.loc), _number(step.scale))
    if kind == "ExpTransform":
        return _exp(dist)
    if kind == "ComposeTransform":
        return reduce(_transformed, step.parts, dist)
    raise _NoEquivalent(f"NumPyro's {type(step).__name__}")


def _numpyro(dist: Any) -> Distribution:
    if is_from(type(dist), "jssr"):  # from as_numpyro
        return dist.dist
    kind = type(dist).__name__ if is_from(type(dist), "numpyro") else ""
    if kind in _NUMPYRO:
        names = inspect.signature(_NUMPYRO[kind]).parameters
        return _NUMPYRO[kind](*(_number(getattr(dist, name)) for name in names))
    if kind.startswith(("LeftTruncated", "RightTruncated", "TwoSidedTruncated")):
        lower, upper = getattr(dist, "low", -math.inf), getattr(dist, "high", math.inf)
        return _truncated(_numpyro(dist.base_dist), _number(lower), _number(upper))
    if kind == "TransformedDistribution":
        return reduce(_transformed, dist.transforms, _numpyro(dist.base_dist))
    raise _NoEquivalent(f"NumPyro's {type(dist).__name__}")


def _is_foreign(value: object) -> bool:
    """Whether it is a distribution of SciPy's or NumPyro's, or a class of them."""
    if not hasattr(value, "cdf"):
        return False
    kinds = (value if isinstance(value, type) else type(value)).__mro__
    return any(is_from(kind, "scipy.stats", "numpyro.distributions") for kind in kinds)


def _converted(role: str, dist: Any) -> Distribution:
    if isinstance(dist, type) or hasattr(dist, "freeze"):
        name = dist.__name__ if isinstance(dist, type) else dist.name
        raise InputError(
            f"{role} is the family {name} without its parameters. Call it with them; or, to "
            "estimate them, use a jssr family such as jssr.Weibull()."
        )
    if hasattr(dist, "log_prob"):
        convert = _numpyro
    else:
        convert = _frozen if hasattr(dist, "kwds") else _new_style
    try:
        return convert(dist)
    except _NoEquivalent as missing:
        raise InputError(f"{role}: jssr has no equivalent of {missing}. {_REMEDY}") from None
    except InputError as error:
        raise InputError(f"{role}: {error}") from None


def native(role: str, value: Any) -> Any:
    """``value``, with any of SciPy's or NumPyro's distributions converted, alone or in a list.

    Raises:
        InputError: jssr has no equivalent. The message says how to write one.
    """
    if isinstance(value, list | tuple) and any(map(_is_foreign, value)):
        return [native(f"{role}[{n}]", item) for n, item in enumerate(value)]
    return _converted(role, value) if _is_foreign(value) else value

"""The base class of every family.

A family states formulas that need be valid only inside its support. Kernels reach them through the
private hooks ``_tails`` (``log F`` and ``log S``) and ``_logpdf``, on checked data. The public
methods add what unchecked input needs: values outside the support, and illegal parameters.

The hooks come from one of two places. A class may write ``_tails`` and ``logpdf`` by hand, as most
built-in families do. Otherwise its formulas are traced to a ``Version``, whose ``Form`` derives
whatever the class does not state (see ``formulas/``).

A user's distribution follows edits to the code of its class. So each public call first takes a
copy that is *pinned* to the version of that moment, and computes with nothing else.
"""

import functools
import inspect
import math
import operator
from collections.abc import Collection, Mapping, Sequence
from functools import cache, lru_cache, partial, wraps
from typing import Any, ClassVar, cast, dataclass_transform

import jax.numpy as jnp
import numpy as np

from jssr._families import derived, moments
from jssr._families.formulas import flaws
from jssr._families.formulas.examination import findings_in_rows, findings_of, flaw_of
from jssr._families.formulas.expressions import LOG_FORMS, PLAIN_FORMS
from jssr._families.formulas.forms import Form
from jssr._families.formulas.versions import Version, being_traced, interned
from jssr._families.methods import Method, public
from jssr._families.parametric import Parametric
from jssr._families.summary import Summary
from jssr._numerics.random import as_key, open_uniform
from jssr._numerics.roots import EXACT
from jssr._numerics.special.elementary import Tails
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.settings import require_x64
from jssr._runtime.user_code.authorship import is_users

_FORMULAS = (*LOG_FORMS, "logpdf", *PLAIN_FORMS)
_OTHER_METHODS = ("support", "inverse", "guess")
_IMPRECISE_CDF = partial(derived.is_imprecise_tail, False)
_IMPRECISE_SF = partial(derived.is_imprecise_tail, True)


def _writes_tails(family: type["Distribution"]) -> bool:
    """Whether the class overrides ``_tails``, so that nothing is derived from traced formulas."""
    return family._tails is not Distribution._tails


def _stated_methods(family: type["Distribution"]) -> dict[str, Any]:
    """The formulas and other methods that a class and its bases define, by name.

    They are looked up anew each time, since a user can assign to them.
    """
    methods: dict[str, Any] = {}
    for base in reversed(family.__mro__):
        members = vars(base).get("_formulas", {}) if not is_users(base) else vars(base)
        methods |= {
            name: members[name] for name in (*_FORMULAS, *_OTHER_METHODS) if name in members
        }
    if methods.keys() & LOG_FORMS or _writes_tails(family):
        # The tails are known in logs, so a plain formula such as cdf is not needed. It only
        # overrides the public method, and need not be written in JAX.
        return {name: method for name, method in methods.items() if name not in PLAIN_FORMS}
    return methods


def _users_attribute(dist: "Distribution", name: str) -> Any:
    """``__getattribute__`` for a user's family.

    Where the user has written ``cdf``, say, ``dist.cdf`` gives the public method, which checks its
    input. Only while the family is being traced does it give the user's own function. ``support``
    and ``inverse`` come from the pinned version, if there is one.
    """
    if name in _FORMULAS:
        if not being_traced(type(dist)) and name in _stated_methods(type(dist)):
            return getattr(Distribution, name).__get__(dist)
    elif name in ("support", "inverse"):
        version = vars(dist).get("_version")
        if version is not None and name in version.methods:
            return version.support(dist) if name == "support" else partial(version.inverse, dist)
    return object.__getattribute__(dist, name)


@cache
def _built_in_version(family: Any) -> Version:
    """The only version of a built-in family that states its formulas as a user would."""
    support = {"support": inspect.getattr_static(family, "support")}
    return Version(family._unchecked(*[None] * len(family._fields)), family._formulas | support)


@dataclass_transform(frozen_default=True, eq_default=False)
class Distribution(Parametric):
    """A continuous distribution family, as an immutable pytree of its parameters.

    A parameter that is given is known; one that is left out is ``None`` and will be estimated.

    A subclass declares its parameters and defines any one of ``cdf``, ``sf``, ``pdf``, ``hazard``,
    ``ppf``, ``logcdf``, ``logsf``, ``logpdf`` and ``cumulative_hazard``, elementwise in
    ``jax.numpy``. It sets ``support`` unless that is ``(0, inf)``. It may add another of those
    formulas, ``inverse`` and ``guess``, for speed or accuracy.

    Where a plain formula such as ``cdf`` loses precision in a far tail, the tails, hazards and
    quantiles are NaN, with an ``ApproximationWarning``.

    Args:
        *args: The parameters, in the order in which they are declared: numbers, or arrays that
            broadcast.
        **kwargs: The same, by name.

    Raises:
        InputError: A parameter is unknown, not a number, or outside its range.
        TypeError: The subclass defines no formula.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Memoryless(jssr.Distribution):
        ...     rate: jssr.Parameter = jssr.positive()
        ...     def sf(self, x):
        ...         return jnp.exp(-self.rate * x)
        >>> round(float(Memoryless(rate=2.0).hazard(5.0)), 6)
        2.0
    """

    #: The formulas of a built-in family, which are taken out of its class.
    _formulas: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        members = dict(vars(cls))
        parent = next(base for base in cls.__mro__[1:] if issubclass(base, Distribution))
        if members.keys() & _stated_methods(cls).keys() & {*_FORMULAS} and parent._is_defined():
            raise TypeError(
                f"{cls.__name__} would mix its own formulas with those of {parent.__name__}. "
                f"Subclass jssr.Distribution instead, and call {parent.__name__} in the formula."
            )
        cls._declare(parent, Distribution)
        if not is_users(cls):
            cls._take_formulas()
        else:
            cls.__getattribute__ = _users_attribute  # type: ignore[method-assign,assignment]

    @classmethod
    def _take_formulas(cls) -> None:
        """Remove a built-in family's formulas from its class, to uncover the public methods.

        Its code is never edited, so it needs no ``_users_attribute``. If it writes ``_tails``, its
        ``logpdf`` becomes the hook ``_logpdf``, and nothing is traced.
        """
        stated = {name: vars(cls)[name] for name in _FORMULAS if name in vars(cls)}
        for name in stated:
            delattr(cls, name)
        if "_tails" in vars(cls):
            cls._logpdf = stated["logpdf"]  # type: ignore[method-assign]
        elif stated:
            cls._formulas = stated

    @classmethod
    def _is_defined(cls) -> bool:
        """Whether the class has a formula, and so is not abstract."""
        return _writes_tails(cls) or bool(_stated_methods(cls).keys() & _FORMULAS)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if not self._is_defined():
            raise TypeError(f"{type(self).__name__} must define one of {', '.join(_FORMULAS)}.")
        super().__init__(*args, **kwargs)

    def _present_version(self, shared: Collection[str] = ()) -> Version:
        family = type(self)
        return interned(Version(self, _stated_methods(family), shared), family.__name__)

    @property
    def _form(self) -> Form:
        """The route from the stated formulas to the tails, the density and the quantiles."""
        if not is_users(self):
            return _built_in_version(cast(Any, type(self))).form
        return (vars(self).get("_version") or self._present_version()).form

    # What a family may state

    @property
    def support(self) -> tuple[Array, Array]:
        """The ends of the support. An infinite end is the Python float ``math.inf``."""
        return 0.0, math.inf

    def guess(self, data: Summary) -> Mapping[str, Array] | Sequence[Mapping[str, Array]] | None:
        """Starting values for a fit, in ``jax.numpy``. A family need not define it.

        Args:
            data: The sample's ``values``, with their ``mean``, ``sd``, ``log_mean``, ``log_sd`` and
                ``minimum``. ``data.average(data.values**2)`` is the mean of any function of them.

        Returns:
            Values by parameter name, or a list of such dicts. With ``None``, they are found by a
            search.
        """
        return None

    def inverse(self, logcdf: Array, logsf: Array) -> Array:
        """The quantile from both tails, so that a family's formula may use whichever suits it.

        Args:
            logcdf: ``log F(x)``.
            logsf: ``log S(x)`` at the same ``x``.

        Returns:
            That ``x``.
        """
        return self._derived_inverse(Tails(logcdf, logsf), None, EXACT)

    def _inverse_near(
        self, target: Tails, near: Array = None, tolerance: float = EXACT
    ) -> DeviceArray:
        """``inverse``, with a starting value and a tolerance in case it needs a root search."""
        if type(self).inverse is not Distribution.inverse:
            return self.inverse(*target)
        return self._derived_inverse(target, near, tolerance)

    def _derived_inverse(self, target: Tails, near: Array, tolerance: float) -> DeviceArray:
        if _writes_tails(type(self)):
            return derived.solve_quantile(self, target, near, tolerance)
        return self._form.inverse(self, target, near, tolerance)

    def _tails(self, x: Array) -> Tails:
        """``log F`` and ``log S``; a built-in family may write this by hand."""
        return self._form.tails(self, x)

    def _logsf(self, x: Array) -> DeviceArray:
        return self._tails(x).above

    def _probabilities(self, x: Array) -> tuple[Array, Array]:
        """``F`` and ``S`` by the cheapest route, with a small absolute but not relative error."""
        if _writes_tails(type(self)):
            return derived.complementary(self._logsf(x))
        return self._form.chances(self, x)

    def _logpdf(self, x: Array) -> DeviceArray:
        return self._form.logpdf(self, x)

    def _users_parts(self) -> list["Distribution"]:
        """Those of ``_parts`` whose tails are derived from a user's formula."""
        traced = (part for part in self._parts() if not _writes_tails(type(part)))
        return [part for part in traced if is_users(part)]

    @property
    def _closed_tails(self) -> bool:
        """Whether ``_tails`` is a closed form, rather than an integral or a search."""
        return all(_writes_tails(type(part)) or part._form.closed for part in self._parts())

    @property
    def _closed_density(self) -> bool:
        """Whether ``_logpdf`` is a closed form."""
        return self._closed_tails or bool(self._form.stated_logpdf)

    @property
    def _is_tabulated(self) -> bool:
        return any(part._form.is_tabulated for part in self._users_parts())

    @property
    def _is_composite(self) -> bool:
        """Whether it may have steps, corners or several components, which a rule could miss."""
        return any(part._form.is_composite for part in self._users_parts())

    def _breaks(self) -> DeviceArray:
        """The values at which it has a step or a corner, padded with NaN; for scalar parameters."""
        return self._form.breaks(self) if self._is_composite else jnp.zeros(0)

    def _is_sound(self) -> Array:
        verdicts = (~flaws.is_any(findings_of(part)) for part in self._users_parts())
        return functools.reduce(operator.and_, verdicts, True)

    def _is_sound_in_rows(self, count: int) -> Array:
        """Reuses the kernel that first examined the family, which saves compiling another."""
        verdicts = (~flaws.is_any(findings_in_rows(p, count)) for p in self._users_parts())
        return functools.reduce(operator.and_, verdicts, np.ones(count, bool))

    def _flaw(self) -> str | None:
        return next(filter(None, map(flaw_of, self._users_parts())), None)

    def _tail_error(self, x: Array) -> Array:
        """The log of a bound on the absolute error of the smaller of ``F(x)`` and ``S(x)``.

        It is ``None`` where the tails are written to be accurate everywhere.
        """
        by_hand = not is_users(self) or _writes_tails(type(self))
        return None if by_hand else self._form.tail_error(self, x)

    def _end_logpdf(self) -> DeviceArray:
        """The limit of the log density at a finite lower end of the support."""
        # A formula is often NaN at zero itself. So it is compared at two points next to zero: if it
        # still changes between them, it diverges in that direction.
        end = jnp.asarray(self.support[0], float)
        at_nearest = self._logpdf(end + derived.TINY)
        change = at_nearest - self._logpdf(end + 1e-200)
        return jnp.where(
            jnp.abs(change) < 1e-9, at_nearest, jnp.where(change > 0, jnp.inf, -jnp.inf)
        )

    # The public methods, which every family gets from the hooks above

    @public(lambda logcdf, logsf, logpdf: logpdf)
    def logpdf(self, x: Array) -> Array:
        """The log density.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``log f(x)``, which is ``-inf`` outside the support.

        Raises:
            InputError: A parameter is free.
        """
        return derived.logpdf(self, x)

    @public(lambda logcdf, logsf, logpdf: jnp.exp(logpdf))
    def pdf(self, x: Array) -> Array:
        """The density.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``f(x)``, which is 0 outside the support.

        Raises:
            InputError: A parameter is free.
        """
        return jnp.exp(derived.logpdf(self, x))

    @public(lambda logcdf, logsf, logpdf: logcdf, _IMPRECISE_CDF)
    def logcdf(self, x: Array) -> Array:
        """The log of the distribution function.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``log P(X <= x)``.

        Raises:
            InputError: A parameter is free.
        """
        return derived.tails(self, x).refined().below

    @public(lambda logcdf, logsf, logpdf: jnp.exp(logcdf), _IMPRECISE_CDF)
    def cdf(self, x: Array) -> Array:
        """The distribution function.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``F(x) = P(X <= x)``.

        Raises:
            InputError: A parameter is free.
        """
        return jnp.exp(derived.tails_for_exp(self, x).below)

    @public(lambda logcdf, logsf, logpdf: logsf, _IMPRECISE_SF)
    def logsf(self, x: Array) -> Array:
        """The log of the survival function.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``log P(X > x)``.

        Raises:
            InputError: A parameter is free.
        """
        return derived.tails(self, x).refined().above

    @public(lambda logcdf, logsf, logpdf: jnp.exp(logsf), _IMPRECISE_SF)
    def sf(self, x: Array) -> Array:
        """The survival function.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``S(x) = P(X > x)``.

        Raises:
            InputError: A parameter is free.
        """
        return jnp.exp(derived.tails_for_exp(self, x).above)

    @public(lambda logcdf, logsf, logpdf: -logsf, _IMPRECISE_SF)
    def cumulative_hazard(self, x: Array) -> Array:
        """The integral of the hazard rate.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``-log S(x)``.

        Raises:
            InputError: A parameter is free.
        """
        return -derived.tails(self, x).refined().above

    @public(lambda logcdf, logsf, logpdf: jnp.exp(logpdf - logsf), _IMPRECISE_SF)
    def hazard(self, x: Array) -> Array:
        """The hazard rate.

        Args:
            x: Any numbers. They broadcast against the parameters.

        Returns:
            ``f(x) / S(x)``.

        Raises:
            InputError: A parameter is free.
        """
        return derived.hazard(self, x)

    @public(is_imprecise=derived.is_imprecise_quantile)
    def ppf(self, p: Array) -> Array:
        """The quantile function.

        Args:
            p: Probabilities. They broadcast against the parameters.

        Returns:
            The ``x`` with ``F(x) = p``.

        Raises:
            InputError: A parameter is free.
        """
        return derived.quantile(self, derived.tails_of(p))

    @public(is_imprecise=derived.is_imprecise_quantile)
    def isf(self, p: Array) -> Array:
        """The inverse of the survival function, for the far upper tail.

        Args:
            p: Probabilities. They broadcast against the parameters.

        Returns:
            The ``x`` with ``S(x) = p``.

        Raises:
            InputError: A parameter is free.
        """
        return derived.quantile(self, derived.tails_of(p).swapped())

    @public(is_imprecise=lambda dist, _: moments.mean_and_doubt(dist)[1])
    def mean(self) -> Array:
        """The expectation, by numerical integration.

        Returns:
            ``E[X]`` in the shape of the parameters: infinite if one tail is too heavy, NaN if both
            are. It is also NaN, with an ``ApproximationWarning``, if its error may exceed 1e-6 of
            the mean distance from the median.

        Raises:
            InputError: A parameter is free.
        """
        return moments.mean_and_doubt(self)[0]

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> Array:
        """Draw independent values, by inversion.

        Args:
            key: A JAX key or an integer seed.
            shape: How many, or the shape of the array.

        Returns:
            An array of shape ``shape``, followed by that of the parameters.

        Raises:
            InputError: A parameter is free.
        """
        require_x64()
        dist = self._pinned()
        return dist.ppf(
            open_uniform(as_key(key), (*np.atleast_1d(shape).astype(int).tolist(), *dist._shape))
        )


def per_version(function: Method) -> Method:
    """Cache a function of a distribution. One that is not pinned may change, so is not cached."""
    cached = lru_cache(maxsize=256)(lambda _, *arguments: function(*arguments))

    @wraps(function)
    def call(dist: Distribution, *others: Any) -> Any:
        versions = tuple(dist._versions())
        return function(dist, *others) if None in versions else cached(versions, dist, *others)

    return cast(Method, call)

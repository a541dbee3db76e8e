"""The base class of every copula.

Kernels reach a copula through private hooks. Those take ``u``, the strength's distribution
function, and ``v``, the stress's. Each comes as ``Tails``, the pair ``log p`` and ``log(1 - p)``,
so that there is no loss of precision in any corner of the unit square.

Pairs are drawn by inverting the conditional distribution, and Kendall's tau is
``4 E[C(U, V)] - 1``. See Nelsen (2006), An Introduction to Copulas.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, ClassVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jssr._errors import InputError
from jssr._families.copulas.soundness import COARSE
from jssr._families.copulas.traced import CopulaVersion
from jssr._families.derived import tails_of
from jssr._families.formulas.versions import interned
from jssr._families.parametric import Parametric, for_each_member
from jssr._numerics.interval import Axis
from jssr._numerics.random import as_key, open_uniform
from jssr._numerics.roots import invert_increasing
from jssr._numerics.special.elementary import Tails, tails_of_logit
from jssr._runtime.arrays import Array, DeviceArray, select
from jssr._runtime.settings import default_settings, require_x64
from jssr._runtime.user_code.authorship import is_users

#: The floor for the log of a probability. It is finite, but far below where ``exp`` underflows.
_LEAST_LOG = -3000.0
#: A trapezoidal rule over a probability, whose logit is ``4 sinh(t)`` for evenly spaced ``t``. The
#: weights are not normalised.
_GRID = 0.08 * np.arange(-32, 33)
_LOGITS = 4 * np.sinh(_GRID)
_WEIGHTS = np.cosh(_GRID) / np.cosh(_LOGITS / 2) ** 2


def bounded(tails: Tails) -> Tails:
    """The tails with a floor, since the hooks need finite logs even outside a margin's support."""
    return Tails(*(jnp.where(log < _LEAST_LOG, _LEAST_LOG, log) for log in tails))


def uniform_tails(key: DeviceArray, shape: tuple[int, ...]) -> tuple[Tails, Tails]:
    """Two independent arrays of uniform variates."""
    first, second = (tails_of(open_uniform(subkey, shape)) for subkey in jax.random.split(key))
    return first, second


@dataclass_transform(frozen_default=True, eq_default=False)
class Copula(Parametric):
    """The joint distribution ``C(u, v)`` of ``u = F(strength)`` and ``v = G(stress)``.

    A parameter that is given is known; one that is left out is ``None`` and will be estimated.

    A subclass declares its parameters as a family does, and defines ``cdf(u, v)`` in ``jax.numpy``.
    The density, R and a sampler are derived from that. It is traced afresh at each call, so an edit
    takes effect at once.

    Args:
        *args: The parameters, in the order in which they are declared: numbers, or arrays that
            broadcast.
        **kwargs: The same, by name.

    Raises:
        InputError: A parameter is unknown, not a number, or outside its range. When it is used:
            the formula is no copula, or has a singular part.
        TypeError: The subclass defines no ``cdf``, or extends a built-in copula.

    Examples:
        >>> class AliMikhailHaq(jssr.Copula):
        ...     theta: jssr.Parameter = jssr.between(-1, 1)
        ...     def cdf(self, u, v):
        ...         return u * v / (1 - self.theta * (1 - u) * (1 - v))
        >>> round(float(AliMikhailHaq(0.5).pdf(0.5, 0.5)), 6)
        1.026239
    """

    _noun = "copula"
    #: Whether it is the independence copula at the lower end of its parameter's range.
    _independent_at_limit: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        parent = next(base for base in cls.__mro__[1:] if issubclass(base, Copula))
        if is_users(cls) and not is_users(parent) and parent is not Copula:
            raise TypeError(
                f"{cls.__name__} cannot extend {parent.__name__}. Subclass jssr.Copula instead, "
                f"and call {parent.__name__} in its cdf."
            )
        cls._declare(parent, Copula)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if type(self).cdf is Copula.cdf and type(self)._log_cdf is Copula._log_cdf:
            raise TypeError(f"{type(self).__name__} must define cdf(u, v).")
        super().__init__(*args, **kwargs)

    def _present_version(self, shared: Collection[str] = ()) -> CopulaVersion:
        return interned(CopulaVersion(self), type(self).__name__)

    @property
    def _code(self) -> CopulaVersion:
        return vars(self).get("_version") or self._present_version()

    def _is_sound(self) -> Array:
        return not is_users(self) or self._code.flaws(self, COARSE).is_sound()

    def _flaw(self) -> str | None:
        return None if not is_users(self) else self._code.flaw(self)

    # The hooks. A built-in copula overrides them; a user's derives them from its traced cdf.

    def _log_cdf(self, u: Tails, v: Tails) -> Array:
        return self._code.log_cdf(self, u, v)

    def _logpdf(self, u: Tails, v: Tails) -> Array:
        return self._code.logpdf(self, u, v)

    def _given_stress(self, u: Tails, v: Tails) -> Tails:
        """``P(U <= u | V = v)``, which is the derivative of ``C`` in ``v``."""
        return self._code.conditional(1, self, u, v)

    def _given_strength(self, v: Tails, u: Tails) -> Tails:
        """``P(V <= v | U = u)``. The built-in copulas are symmetric."""
        if not is_users(self):
            return self._given_stress(v, u)
        return self._code.conditional(0, self, v, u)

    def _conditional_error(self, given: int, other: Tails, condition: Tails) -> Array:
        """The log of a bound on the absolute error of a conditional probability.

        ``given`` is 0 to condition on ``u``, and 1 on ``v``. It is ``None`` for a built-in copula.
        """
        return None if not is_users(self) else self._code.error(given, self, other, condition)

    def _log_survival(self, u: Tails, v: Tails) -> Array:
        """The log of ``P(U > u, V > v) = (1 - u) (1 - v) + (C(u, v) - u v)``."""
        log_uv = u.below + v.below
        excess = jnp.exp(log_uv) * jnp.expm1(self._log_cdf(u, v) - log_uv)
        return jnp.log(jnp.exp(u.above + v.above) + excess)

    def _inverse(self, w: Tails, v: Tails) -> Tails:
        """The ``u`` at which ``P(U <= u | V = v) = w``, by a root search."""
        copula, target, condition = jax.lax.stop_gradient((self, w.logit(), v))
        conditional = partial(_logit_given, copula, condition)
        return tails_of_logit(invert_increasing(conditional, target, Axis(-np.inf, np.inf)))

    def _draw(self, key: DeviceArray, shape: tuple[int, ...]) -> tuple[Tails, Tails]:
        w, v = uniform_tails(key, shape)
        return self._inverse(w, v), v

    def _tau(self) -> Array:
        """``4 E[C(U, V)] - 1``, integrated over ``v`` and ``w = P(U <= u | V = v)``.

        Those two are independent and uniform, so one product rule suits any degree of dependence.
        """
        w, v = map(tails_of_logit, jnp.meshgrid(_LOGITS, _LOGITS))
        logit = jax.lax.stop_gradient(self._inverse(w, v).logit())
        conditional = partial(_logit_given, self, v)
        # Newton's steps leave the root where it is, but give it derivatives in the parameters.
        for _ in range(2):
            value, derivative = jax.jvp(conditional, (logit,), (jnp.ones_like(logit),))
            is_usable = (derivative > 1e-6) & (jnp.abs(value - w.logit()) < 1e-3)
            residual = jnp.where(is_usable, value - w.logit(), 0.0)
            logit -= residual / jnp.where(is_usable, derivative, 1.0)
        weights = np.outer(_WEIGHTS, _WEIGHTS) / _WEIGHTS.sum() ** 2
        return 4 * jnp.sum(weights * jnp.exp(self._log_cdf(tails_of_logit(logit), v))) - 1

    # The public methods, which every copula gets from the hooks above

    def _run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a compiled function on a pinned copy, whose parameters must all be known."""
        require_x64()
        self._require_known()
        with default_settings():
            return function(self._pinned(), *arguments)

    def cdf(self, u: Array, v: Array) -> Array:
        """The copula itself.

        Args:
            u: Values of the strength's distribution function. They broadcast against ``v`` and the
                parameters.
            v: Values of the stress's distribution function.

        Returns:
            ``C(u, v)``.

        Raises:
            InputError: A parameter is free.
        """
        return self._run(_cdf, jnp.asarray(u, float), jnp.asarray(v, float))

    def pdf(self, u: Array, v: Array) -> Array:
        """The density, which is the derivative of ``C`` in both ``u`` and ``v``.

        Args:
            u: Values of the strength's distribution function. They broadcast against ``v`` and the
                parameters.
            v: Values of the stress's distribution function.

        Returns:
            ``c(u, v)``, which is 0 outside the unit square.

        Raises:
            InputError: A parameter is free.
        """
        return self._run(_pdf, jnp.asarray(u, float), jnp.asarray(v, float))

    def kendall_tau(self) -> Array:
        """Kendall's rank correlation, which JAX can differentiate.

        Returns:
            A number from -1 to 1, in the shape of the parameters.

        Raises:
            InputError: A parameter is free.
        """
        return self._run(_tau)

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> tuple[Array, Array]:
        """Draw independent pairs, exactly. ``strength.ppf(u)`` and ``stress.ppf(v)`` are then data.

        Args:
            key: A JAX key or an integer seed.
            shape: How many, or the shape of each array.

        Returns:
            ``u`` and ``v``, each of shape ``shape`` followed by that of the parameters.

        Raises:
            InputError: A parameter is free.
        """
        return self._run(_sample, as_key(key), tuple(np.atleast_1d(shape).astype(int).tolist()))


def _logit_given(copula: Copula, v: Tails, logit: Array) -> Array:
    """The logit of ``P(U <= u | V = v)``, from the logit of ``u``."""
    return copula._given_stress(bounded(tails_of_logit(logit)), v).logit()


def _unless_illegal(copula: Copula, value: Array) -> Array:
    return jnp.where(copula._legal(), value, jnp.nan)


def _in_the_square(u: Array, v: Array) -> list[Tails]:
    return [bounded(tails_of(jnp.clip(p, 0.0, 1.0))) for p in (u, v)]


@jax.jit
def _cdf(copula: Copula, u: Array, v: Array) -> Array:
    on_edge = (u <= 0) | (u >= 1) | (v <= 0) | (v >= 1)
    inner = copula._log_cdf(*_in_the_square(*select(on_edge, (0.5, 0.5), (u, v))))
    edge = jnp.clip(u, 0.0, 1.0) * jnp.clip(v, 0.0, 1.0)
    return _unless_illegal(copula, jnp.where(on_edge, edge, jnp.exp(inner)))


@jax.jit
def _pdf(copula: Copula, u: Array, v: Array) -> Array:
    outside = (u < 0) | (u > 1) | (v < 0) | (v > 1)
    density = jnp.exp(copula._logpdf(*_in_the_square(u, v)))
    return _unless_illegal(copula, jnp.where(outside, 0.0, density))


@jax.jit
def _tau(copula: Copula) -> Array:
    return _unless_illegal(copula, for_each_member(lambda member: member._tau(), copula))


@partial(jax.jit, static_argnums=2)
def _sample(copula: Copula, key: DeviceArray, shape: tuple[int, ...]) -> tuple[Array, ...]:
    pair = copula._draw(key, (*shape, *copula._shape))
    return tuple(_unless_illegal(copula, jnp.exp(tails.below)) for tails in pair)


def require_copula(role: str, copula: object) -> Copula:
    """``copula`` if it is one; else raise an ``InputError`` that calls it by its ``role``."""
    if isinstance(copula, Copula):
        return copula
    if isinstance(copula, type) and issubclass(copula, Copula):
        raise InputError(f"{role} is the class {copula.__name__}. Call it: {copula.__name__}().")
    raise InputError(f"{role} must be one such as jssr.ClaytonCopula(), not {copula!r:.80}.")

"""The tails, density and quantiles that follow from whichever formulas a family states."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jssr._families import derived
from jssr._families.formulas import Formula, Formulas
from jssr._families.hooks import Hooks
from jssr._numerics.arrays import Array, select
from jssr._numerics.interval import Axis
from jssr._numerics.outward import integrate_outward
from jssr._numerics.roots import EXACT, invert_increasing
from jssr._numerics.rounding import UNIT
from jssr._numerics.special import Tails, log1mexp, tails_of_log_hazard, tails_of_logit


class Form:
    """One route to ``tails``. A stated density or quantile function is used as it is."""

    #: Whether ``tails`` is a closed form, rather than an integral or a search.
    closed = False

    def __init__(self, formulas: Formulas) -> None:
        self.stated_logpdf, self.log_hazard = formulas.logpdf(), formulas.log_hazard()
        self.quantile, self._solved_tail = formulas.quantile(), formulas.solved_tail()

    def tails(self, dist: Hooks, x: Array) -> Tails:
        raise NotImplementedError

    def chances(self, dist: Hooks, x: Array) -> tuple[Array, Array]:
        return derived.complementary(self.tails(dist, x).above)

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        """The log of a bound on the absolute error of the smaller tail."""
        raise NotImplementedError

    def implied_logpdf(self, dist: Hooks, x: Array) -> Array:
        """The log of the slope of the distribution function."""
        raise NotImplementedError

    def logpdf(self, dist: Hooks, x: Array) -> Array:
        if self.stated_logpdf is not None:
            return self.stated_logpdf(dist, x)
        if self.log_hazard is not None:
            return self.log_hazard(dist, x) + self.tails(dist, x).above
        return self.implied_logpdf(dist, x)

    def inverse(
        self, dist: Hooks, target: Tails, near: Array = None, tolerance: float = EXACT
    ) -> Array:
        if self.quantile is not None:
            return self.quantile[0](dist, target.logit())
        if self._solved_tail is not None:  # it may lose digits, so the search has the last word
            place, formula = self._solved_tail
            near = formula(*jax.lax.stop_gradient((dist, target[place])))
        return derived.solve_quantile(dist, target, near, tolerance)


class ByTail(Form):
    closed = True

    def __init__(self, formulas: Formulas, below: Formula, above: Formula, slope: Formula) -> None:
        super().__init__(formulas)
        self._below, self._above, self._slope = below, above, slope

    def tails(self, dist: Hooks, x: Array) -> Tails:
        return Tails(self._below(dist, x), self._above(dist, x))

    def chances(self, dist: Hooks, x: Array) -> tuple[Array, Array]:
        """From the simpler tail. The other takes a log of its complement, which may round to 0."""
        if self._below.size < self._above.size:
            return derived.complementary(self._below(dist, x))[::-1]
        return derived.complementary(self._above(dist, x))

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        logs, errors = (
            self.tails(dist, x),
            Tails(self._below.error(dist, x), self._above.error(dist, x)),
        )
        low = (logs.below < logs.above) | jnp.isnan(logs.below)
        (small, _), (own, other) = select(low, (logs, errors), (logs.swapped(), errors.swapped()))
        # A tail that has been rounded to nothing is as uncertain as its complement.
        return jnp.where(jnp.isfinite(small), small + jnp.log(own), jnp.log(other))

    def implied_logpdf(self, dist: Hooks, x: Array) -> Array:
        return self._slope(dist, x)


class ByDensity(Form):
    def _integral(self, dist: Hooks, x: Array) -> tuple[Array, Array, Array]:
        return integrate_outward(self.logpdf, dist, derived.broadcast(dist, x))

    def tails(self, dist: Hooks, x: Array) -> Tails:
        beyond, upward, _ = self._integral(dist, x)
        rest = log1mexp(beyond)
        return select(upward, Tails(rest, beyond), Tails(beyond, rest))

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        beyond, _, error = self._integral(dist, x)
        return beyond + jnp.log(error)


class ByHazard(Form):
    def _integral(self, dist: Hooks, x: Array) -> tuple[Array, Array, Array]:
        assert self.log_hazard is not None
        return integrate_outward(self.log_hazard, dist, derived.broadcast(dist, x), upward=False)

    def tails(self, dist: Hooks, x: Array) -> Tails:
        return tails_of_log_hazard(self._integral(dist, x)[0])

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        log_total, _, error = self._integral(dist, x)
        return log_total - jnp.exp(log_total) + jnp.log(error)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logit_at(quantile: tuple[Formula, Formula], dist: Hooks, x: Array) -> Array:
    value, axis = partial(quantile[0], dist), Axis(*dist.support)
    straightened: Callable[[Array], Array] = axis.coordinate
    if axis.is_whole_line:
        centre, spread = value(0.0), value(1.0) - value(-1.0)
        straightened = lambda x: (x - centre) / spread  # noqa: E731
    line = Axis(-jnp.inf, jnp.inf)
    return invert_increasing(lambda t: straightened(value(t)), straightened(x), line)


@_logit_at.defjvp
def _logit_at_jvp(
    quantile: tuple[Formula, Formula], primals: tuple[Hooks, Array], tangents: tuple[Hooks, Array]
) -> tuple[Array, Array]:
    (dist, x), (d_dist, dx) = primals, tangents
    logit = _logit_at(quantile, dist, x)
    shift = jax.jvp(lambda dist: quantile[0](dist, logit), (dist,), (d_dist,))[1]
    return logit, (dx - shift) * jnp.exp(-quantile[1](dist, logit))


class ByQuantile(Form):
    def _logit(self, dist: Hooks, x: Array) -> Array:
        assert self.quantile is not None
        return _logit_at(self.quantile, jax.tree.map(jnp.asarray, dist), derived.broadcast(dist, x))

    def tails(self, dist: Hooks, x: Array) -> Tails:
        return tails_of_logit(self._logit(dist, x))

    def implied_logpdf(self, dist: Hooks, x: Array) -> Array:
        assert self.quantile is not None
        logit = self._logit(dist, x)
        return sum(tails_of_logit(logit)) - self.quantile[1](dist, logit)

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        assert self.quantile is not None
        logit = self._logit(dist, x)
        found = jnp.log(self.quantile[0].error(dist, logit)) + self.implied_logpdf(dist, x)
        return jnp.where(found < jnp.inf, found, jnp.log(UNIT))


def form_of(formulas: Formulas) -> Form:
    """The cheapest and surest route that a family's formulas allow."""
    below, above, slope = formulas.logcdf(), formulas.logsf(), formulas.log_slope()
    if below and above and slope:
        return ByTail(formulas, below, above, slope)
    stated = formulas.programs.keys()
    if stated & {"pdf", "logpdf"}:
        return ByDensity(formulas)
    return ByHazard(formulas) if "hazard" in stated else ByQuantile(formulas)

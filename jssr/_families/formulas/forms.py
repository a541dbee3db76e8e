"""The tails, density and quantiles that follow from whichever formulas a family states."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jssr._families import derived
from jssr._families.derived import Hooks
from jssr._families.formulas import flaws
from jssr._families.formulas.breaks import break_points
from jssr._families.formulas.expressions import Formula, Formulas
from jssr._families.formulas.knots import KnotSearch
from jssr._families.formulas.tabulation import PanelTable, Tabulation
from jssr._numerics.algebra.rounding import UNIT
from jssr._numerics.interval import Axis
from jssr._numerics.roots import EXACT, invert_increasing
from jssr._numerics.special.elementary import (
    Tails,
    log1mexp,
    tails_of_log_cumulative_hazard,
    tails_of_logit,
)
from jssr._runtime.arrays import Array, select
from jssr._runtime.settings import default_settings

_LINE = Axis(-jnp.inf, jnp.inf)
#: A density's total may miss 1 by this much through the rounding of its constant.
_ROUNDED_TOTAL = 1e-10
#: The points of a table's scan, and its spare panels. A smooth density needs about a dozen panels.
#: A composite one is scanned in steps of 5 to 10%, and each of its components needs as many again.
_EFFORT, _COMPOSITE_EFFORT = (257, 16), (2049, 96)
#: The peaks that are sought in a formula whose terms cannot be read, such as a sum over an array.
_HIDDEN_PEAKS = 6


class Form:
    """One route to ``tails``. A stated density or quantile function is used as it is."""

    #: Whether ``tails`` is a closed form, rather than an integral or a search.
    closed = False
    #: Whether ``tails`` works out a table for each set of parameters, and serves all values by it.
    is_tabulated = False

    def __init__(self, formulas: Formulas) -> None:
        self.stated_logpdf, self.log_hazard = formulas.logpdf(), formulas.log_hazard()
        self.quantile, self._solved_tail = formulas.quantile(), formulas.solved_tail()
        self.is_composite, self._switches = formulas.is_composite(), formulas.switches()
        self._is_monotone = formulas.is_monotone()

    def breaks(self, dist: Hooks) -> Array:
        """The values at which it has a step or a corner, and NaNs; for scalar parameters."""
        return break_points(self._switches, dist, Axis(*jax.lax.stop_gradient(dist).support))

    def flaws(self, dist: Hooks) -> flaws.Findings:
        """Any evidence that it is no distribution, for scalar parameters."""
        raise NotImplementedError

    def tails(self, dist: Hooks, x: Array) -> Tails:
        raise NotImplementedError

    def chances(self, dist: Hooks, x: Array) -> tuple[Array, Array]:
        return derived.complementary(self.tails(dist, x).above)

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        """The log of a bound on the absolute error of the smaller tail."""
        raise NotImplementedError

    def implied_logpdf(self, dist: Hooks, x: Array) -> Array:
        """The log of the derivative of the distribution function."""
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

    def __init__(
        self, formulas: Formulas, below: Formula, above: Formula, derivative: Formula
    ) -> None:
        super().__init__(formulas)
        self._below, self._above, self._derivative = below, above, derivative
        self._states_density = bool(self.stated_logpdf or self.log_hazard)
        self._states_quantile = bool(self.quantile) or "inverse" in formulas.programs

    def flaws(self, dist: Hooks) -> flaws.Findings:
        findings = flaws.at_the_ends(dist)
        if self._switches:
            findings |= flaws.at_breaks(dist, self.breaks(dist))
        if self._is_monotone and not (self._states_density or self._states_quantile):
            return findings
        x, is_next = flaws.points_throughout(dist, self.is_composite)
        findings |= flaws.of_cdf(dist, x, is_next)
        if self._states_density:
            findings |= flaws.of_stated_density(dist, x, self.implied_logpdf(dist, x))
        if self._states_quantile:
            findings |= flaws.of_stated_quantile(dist, x)
        return findings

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
        is_lower_smaller = (logs.below < logs.above) | jnp.isnan(logs.below)
        (small, _), (small_error, large_error) = select(
            is_lower_smaller, (logs, errors), (logs.swapped(), errors.swapped())
        )
        # A tail that has been rounded to nothing is as uncertain as its complement.
        return jnp.where(jnp.isfinite(small), small + jnp.log(small_error), jnp.log(large_error))

    def implied_logpdf(self, dist: Hooks, x: Array) -> Array:
        return self._derivative(dist, x)


def _for_each(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a distribution and scalars, for parameters and arguments that broadcast.

    What depends on the parameters alone is worked out once for all the arguments.
    """

    @jax.jit
    def mapped(dist: Any, *arguments: Array) -> Any:
        params = dist.params if dist._shape else {}  # scalar ones keep the table that they have
        names, parameters = list(params), params.values()

        def scalar(*values: Array) -> Any:
            if not names:
                return function(dist, *values)
            return function(
                dist._with(dict(zip(names, values, strict=False))), *values[len(names) :]
            )

        with default_settings():
            return jnp.vectorize(scalar)(
                *(jnp.asarray(a, float) for a in (*parameters, *arguments))
            )

    return mapped


class _ByTable(Form):
    """The tails from an integral of a density or a hazard."""

    is_tabulated = True

    def __init__(self, formulas: Formulas, log_function: Formula, is_density: bool) -> None:
        super().__init__(formulas)
        scan_size, splits = _COMPOSITE_EFFORT if self.is_composite else _EFFORT
        # The range of a plain hazard is found without looking for a peak.
        peak_count = (
            _HIDDEN_PEAKS if formulas.is_compound() else int(is_density or self.is_composite)
        )
        search = KnotSearch(log_function, is_density, formulas.components(), scan_size, peak_count)
        self.tabulation = Tabulation(log_function, is_density, self.breaks, search.knots, splits)
        self.plain = formulas.plain("pdf" if is_density else "hazard")
        self.table = jax.jit(self.tabulation.table)
        self._tails_and_error = _for_each(self._at_one_value)
        self._quantiles = _for_each(self._one_quantile)

    def _table(self, dist: Hooks) -> PanelTable:
        return vars(dist).get("_table") or self.table(dist)

    def breaks(self, dist: Hooks) -> Array:
        return vars(dist)["_table"].breaks if "_table" in vars(dist) else super().breaks(dist)

    def _from_table(self, dist: Hooks, table: PanelTable, x: Array) -> tuple[Tails, Array]:
        """The tails at one value, and the log of a bound on the error of the smaller."""
        raise NotImplementedError

    def _at_one_value(self, dist: Hooks, x: Array) -> tuple[Array, Array, Array]:
        tails, error = self._from_table(dist, self._table(dist), x)
        return *tails, error

    def _one_quantile(self, dist: Hooks, logit: Array, near: Array, tolerance: Array) -> Array:
        table, axis = self._table(dist), Axis(*dist.support)
        bulk = table.coordinate(dist).point(table.bulk)
        return invert_increasing(
            lambda x: self._from_table(dist, table, x)[0].logit(),
            logit,
            axis,
            jnp.where(jnp.isnan(near), bulk, near),
            tolerance,
        )

    def _search(self, dist: Hooks, logit: Array, near: Array, tolerance: float) -> Array:
        return self._quantiles(dist, logit, jnp.nan if near is None else near, tolerance)

    def tails(self, dist: Hooks, x: Array) -> Tails:
        return Tails(*self._tails_and_error(dist, x)[:2])

    def tail_error(self, dist: Hooks, x: Array) -> Array:
        return self._tails_and_error(dist, x)[2]

    def inverse(
        self, dist: Hooks, target: Tails, near: Array = None, tolerance: float = EXACT
    ) -> Array:
        if self.quantile is not None:
            return super().inverse(dist, target)
        return derived.solve_quantile(dist, target, near, tolerance, self._search)


class ByDensity(_ByTable):
    def _from_table(self, dist: Hooks, table: PanelTable, x: Array) -> tuple[Tails, Array]:
        beyond, log_error, upward = self.tabulation.integral(dist, table, x)
        beyond = jnp.where(beyond > -UNIT, -UNIT, beyond)
        tails = select(upward, Tails(log1mexp(beyond), beyond), Tails(beyond, log1mexp(beyond)))
        # What the table lacks of a total of 1 may be a peak that it has missed, in either tail.
        total, error = jax.lax.stop_gradient((table.total, table.total_error))
        missed = jnp.where(abs(total - 1) > _ROUNDED_TOTAL + 10 * error, abs(total - 1), 0.0)
        return tails, jnp.logaddexp(log_error, jnp.log(missed))

    def flaws(self, dist: Hooks) -> flaws.Findings:
        assert self.stated_logpdf is not None
        return flaws.of_density(dist, self._table(dist), self.stated_logpdf, self.plain)


class ByHazard(_ByTable):
    def _from_table(self, dist: Hooks, table: PanelTable, x: Array) -> tuple[Tails, Array]:
        log_total, log_error, _ = self.tabulation.integral(dist, table, x)
        tails = tails_of_log_cumulative_hazard(log_total)
        t = table.coordinate(dist).of(x)
        log_error = jnp.where(t > table.first_undefined, 0.0, jnp.minimum(log_error, 0.0))
        return tails, jax.lax.stop_gradient(tails.above + log_error)

    def flaws(self, dist: Hooks) -> flaws.Findings:
        findings = flaws.of_hazard(dist, self._table(dist), self.plain)
        return findings | flaws.at_the_ends(dist, is_by_hazard=True)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logit_at(quantile: tuple[Formula, Formula], dist: Hooks, x: Array) -> Array:
    value, axis = partial(quantile[0], dist), Axis(*dist.support)
    straightened: Callable[[Array], Array] = axis.coordinate
    if axis.is_whole_line:
        centre, spread = value(0.0), value(1.0) - value(-1.0)
        straightened = lambda x: (x - centre) / spread  # noqa: E731
    return invert_increasing(lambda t: straightened(value(t)), straightened(x), _LINE)


@_logit_at.defjvp
def _logit_at_jvp(
    quantile: tuple[Formula, Formula], primals: tuple[Hooks, Array], tangents: tuple[Hooks, Array]
) -> tuple[Array, Array]:
    (dist, x), (d_dist, dx) = primals, tangents
    logit = _logit_at(quantile, dist, x)
    shift = jax.jvp(lambda dist: quantile[0](dist, logit), (dist,), (d_dist,))[1]
    return logit, (dx - shift) * jnp.exp(-quantile[1](dist, logit))


class ByQuantile(Form):
    def breaks(self, dist: Hooks) -> Array:
        assert self.quantile is not None
        logits = break_points(self._switches, dist, _LINE)
        is_found = ~jnp.isnan(logits)
        return jnp.where(
            is_found, self.quantile[0](dist, jnp.where(is_found, logits, 0.0)), jnp.nan
        )

    def flaws(self, dist: Hooks) -> flaws.Findings:
        assert self.quantile is not None
        return flaws.of_quantile(dist, *self.quantile, self._is_monotone)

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
        log_error = jnp.log(self.quantile[0].error(dist, logit)) + self.implied_logpdf(dist, x)
        return jnp.where(log_error < jnp.inf, log_error, jnp.log(UNIT))


def form_of(formulas: Formulas) -> Form:
    """The cheapest and surest route that a family's formulas allow."""
    below, above, derivative = formulas.logcdf(), formulas.logsf(), formulas.log_derivative()
    if below and above and derivative:
        return ByTail(formulas, below, above, derivative)
    if density := formulas.logpdf():
        return ByDensity(formulas, density, is_density=True)
    if hazard := formulas.log_hazard():
        return ByHazard(formulas, hazard, is_density=False)
    return ByQuantile(formulas)

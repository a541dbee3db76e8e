"""The tails, density and quantiles that follow from whichever formulas a family states."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jssr._families import derived
from jssr._families.hooks import Hooks
from jssr._numerics.arrays import Array
from jssr._numerics.programs import Program
from jssr._numerics.special import Tails, log1mexp, scaled_log


def elementwise(program: Program, dist: Hooks, *arguments: Array) -> Array:
    """A program of scalar parameters and arguments, applied to arrays that broadcast."""
    values = (jnp.asarray(value, float) for value in (*dist.params.values(), *arguments))
    with jax.numpy_rank_promotion("allow"):
        return jnp.vectorize(program.__call__)(*values)


class Form:
    def __init__(self, programs: Mapping[str, Program]) -> None:
        self.programs = programs

    def _logsf(self, dist: Hooks, x: Array) -> Array:
        if "logsf" in self.programs:
            return elementwise(self.programs["logsf"], dist, x)
        if "cumulative_hazard" in self.programs:
            return -elementwise(self.programs["cumulative_hazard"], dist, x)
        return log1mexp(self._logcdf(dist, x))

    def _logcdf(self, dist: Hooks, x: Array) -> Array:
        if "logcdf" in self.programs:
            return elementwise(self.programs["logcdf"], dist, x)
        return log1mexp(self._logsf(dist, x))

    def tails(self, dist: Hooks, x: Array) -> Tails:
        return Tails(self._logcdf(dist, x), self._logsf(dist, x))

    def logpdf(self, dist: Hooks, x: Array) -> Array:
        if "logpdf" in self.programs:
            return elementwise(self.programs["logpdf"], dist, x)
        x = derived.broadcast(dist, x)
        from_above = bool(self.programs.keys() & {"logsf", "cumulative_hazard"})
        tail = self._logsf if from_above else self._logcdf
        value, slope = jax.jvp(lambda x: tail(dist, x), (x,), (jnp.ones_like(x),))
        return value + scaled_log(-slope if from_above else slope)

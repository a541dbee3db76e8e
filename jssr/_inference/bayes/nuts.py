"""NumPyro's No-U-Turn sampler (NUTS), with every chain of every data set as one row of a batch.

NUTS is Hamiltonian Monte Carlo that doubles each trajectory until it turns back on itself. Here its
position is ``z`` and its potential energy is

    U(z) = -log posterior(mode + C z),

where ``C C'`` is the covariance of the normal approximation. So ``z`` is roughly standard normal
from the start, whatever the units of the data. Warm-up then adapts the step size and a dense mass
matrix. The chains run in segments of a fixed length, between which the host reports progress.

Source: Hoffman and Gelman (2014), "The No-U-Turn sampler: adaptively setting path lengths in
Hamiltonian Monte Carlo".
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._estimation.criteria.objective import Objective
from jssr._estimation.search.optimum import Optimum
from jssr._estimation.status import Status, succeeded
from jssr._inference.bayes.diagnostics import (
    LEAST_ESS_PER_CHAIN,
    WORST_R_HAT,
    Diagnostics,
    diagnose,
)
from jssr._inference.bayes.draws import Draws
from jssr._inference.bayes.log_posterior import LogPosterior, covariance_factor
from jssr._numerics.random import key_of
from jssr._runtime.arrays import DeviceArray, scatter
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.schedules import schedule

#: The iterations of one launch. It is fixed, so that the number of draws compiles nothing.
_SEGMENT = 100
#: The step size before adaptation, which suits a roughly standard normal ``z``.
_FIRST_STEP_SIZE = 0.5
#: A chain starts at a standard normal vector times the first of these at which the potential is
#: less than ``_MOST_START_ENERGY`` above the mode's. R-hat needs overdispersed starts, but a start
#: where the density all but vanishes may never leave.
_START_SCALES = np.array([1.5, 0.5, 0.1, 0.0])
_MOST_START_ENERGY = 20
#: On a CPU, the most values of data, and the most chains, that are vectorised together.
_TILE_VALUES, _TILE_CHAINS = 2048, 32


class Sampling(NamedTuple):
    """How to run the chains. A chain's key comes from the seed, its path and its index."""

    #: The seed, as the words of a random key.
    words: np.ndarray
    #: For each row, the integers that identify its random stream, such as its place in a study.
    paths: np.ndarray
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    target_accept: float = 0.9
    #: Vectorise across chains. A lone data set's chains are faster side by side on separate cores.
    vectorise: bool = True
    #: Called with the number of iterations just finished.
    report: Callable[[int], object] = int


def _sampler(objective: Objective, warmup: int, shared: Any, row: Any) -> tuple[Any, Any, Any]:
    """One chain's potential energy, and NumPyro's functions that start it and advance it."""
    from numpyro.infer.hmc import hmc

    (objective_shared, target_accept), (data, centre, factor) = shared, row
    minus_log_posterior = objective.build(objective_shared, data)

    def potential(z: DeviceArray) -> DeviceArray:
        return minus_log_posterior(list(centre + jnp.sum(factor * z[None], 1)))

    start, step = hmc(potential, algo="NUTS")
    options = {"dense_mass": True, "target_accept_prob": target_accept, "trajectory_length": None}
    return potential, partial(start, num_warmup=warmup, step_size=_FIRST_STEP_SIZE, **options), step


def _convert_keys(convert: Callable[[DeviceArray], DeviceArray], state: Any) -> Any:
    """A state with its random keys converted: between kernels they must be plain arrays."""
    adaptation = state.adapt_state._replace(rng_key=convert(state.adapt_state.rng_key))
    return state._replace(rng_key=convert(state.rng_key), adapt_state=adaptation)


def start_kernel(
    objective: Objective, warmup: int, shared: Any, row: Any, path: DeviceArray
) -> Any:
    """A chain's first state, dispersed about the mode but never where the density is zero."""
    (settings, words), (_, centre, _) = shared, row
    potential, start, _ = _sampler(objective, warmup, settings, row)
    position_key, chain_key = jax.random.split(key_of(words, path))
    candidates = _START_SCALES[:, None] * jax.random.normal(position_key, centre.shape)[None]
    energies = jax.vmap(potential)(candidates)
    z = candidates[jnp.argmax(energies < energies[-1] + _MOST_START_ENERGY)]
    return _convert_keys(jax.random.key_data, start(z, rng_key=chain_key))


def segment_kernel(objective: Objective, warmup: int, shared: Any, row: Any, state: Any) -> Any:
    """A chain's state after one more segment, with each iteration's ``z`` and any divergence."""
    _, start, step = _sampler(objective, warmup, shared, row)
    state = _convert_keys(key_of, state)
    start(state.z, rng_key=state.rng_key)  # NumPyro sets up its step function here

    def advance(state: Any, _: None) -> tuple[Any, tuple[DeviceArray, DeviceArray]]:
        state = step(state)
        return state, (state.z, state.diverging)

    state, trace = jax.lax.scan(advance, state, length=_SEGMENT)
    return _convert_keys(jax.random.key_data, state), trace


def _chains_per_tile(width: int) -> int | None:
    """Chains in lockstep wait for the longest trajectory, so a CPU takes only a few at a time."""
    if schedule().keeps_on_device:
        return None
    return int(np.clip(_TILE_VALUES // width, 1, _TILE_CHAINS))


def _run_chains(
    density: LogPosterior, mode: Optimum, rows: np.ndarray, plan: Sampling
) -> tuple[np.ndarray, np.ndarray]:
    """Draws ``[row, chain, draw, coordinate]``, and which of them ended a divergent trajectory."""
    objective, objective_shared, data, width = density.problems()
    owners, chain = np.repeat(rows, plan.chains), np.tile(np.arange(plan.chains), len(rows))
    factor = covariance_factor(mode)
    static, shared = (objective, plan.warmup), (objective_shared, plan.target_accept)
    inputs = Take((data, mode.u, factor), owners)
    size, tile = mode.u.shape[1], _chains_per_tile(width) if plan.vectorise else 1
    run = partial(map_rows, width=width + _SEGMENT * size, tile=tile, keep=True)
    paths = np.column_stack([plan.paths[owners], chain]).astype(np.uint32)
    state = run(start_kernel, static, (shared, plan.words), inputs, paths)
    u = np.empty((len(owners), plan.draws, size))
    diverging = np.empty((len(owners), plan.draws), bool)
    for first in range(-plan.warmup, plan.draws, _SEGMENT):  # warm-up iterations are negative
        state, trace = run(segment_kernel, static, shared, inputs, state)
        begin, end = max(first, 0), min(first + _SEGMENT, plan.draws)
        if begin < end:
            z, diverged = (np.asarray(part)[:, begin - first : end - first] for part in trace)
            u[:, begin:end] = mode.u[owners, None] + z @ factor[owners].transpose(0, 2, 1)
            diverging[:, begin:end] = diverged
        plan.report(end - first)
    shape = len(rows), plan.chains, plan.draws
    return u.reshape(*shape, size), diverging.reshape(shape)


class Chains(Draws):
    """NUTS's draws, with equal weights. A row whose diagnostics are bad is suspect."""

    def __init__(self, density: LogPosterior, mode: Optimum, plan: Sampling) -> None:
        rows, (count, size) = np.flatnonzero(succeeded(mode.status)), mode.u.shape
        shape = 0, plan.chains, plan.draws
        u, diverging = np.zeros((*shape, size)), np.zeros(shape, bool)
        if len(rows):
            u, diverging = _run_chains(density, mode, rows, plan)
        self.diagnostics: Diagnostics = scatter(diagnose(u, diverging), rows, count)
        u, self.diverging = scatter((u, diverging), rows, count)
        verdict = np.where(self.diagnostics.healthy(plan.chains), Status.CONVERGED, Status.SUSPECT)
        weights = np.broadcast_to(1 / (plan.chains * plan.draws), self.diverging.shape)
        status = np.where(succeeded(mode.status), verdict, mode.status)
        super().__init__(density, status, u, weights)

    def warning(self, row: int) -> str:
        r_hat, ess, divergences = (values[row] for values in self.diagnostics)
        return (
            f"The chains may not have converged: R-hat up to {r_hat.max():.3f} (it should be "
            f"under {WORST_R_HAT}), effective sample size down to {ess.min():.0f} "
            f"({LEAST_ESS_PER_CHAIN} a chain are needed), {divergences} divergences. Raise draws= "
            "or target_accept=, or give tighter priors."
        )

"""NumPyro's No-U-Turn sampler, with every chain of every data set as one row of a batch.

Chains run in coordinates whitened at the posterior mode, and in segments, between which the host
reports progress.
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
    LEAST_SIZE_PER_CHAIN,
    WORST_R_HAT,
    Diagnostics,
    diagnose,
)
from jssr._inference.bayes.draws import Draws
from jssr._inference.bayes.log_posterior import LogPosterior, whitening
from jssr._numerics.random import key_of
from jssr._runtime.arrays import DeviceArray, scatter
from jssr._runtime.batching import Take, map_rows
from jssr._runtime.schedules import schedule

_SEGMENT = 100


class Sampling(NamedTuple):
    """How to run the chains. A chain's key comes from the seed, its path and its index."""

    words: np.ndarray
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
    from numpyro.infer.hmc import hmc

    (inner, target_accept), (data, centre, factor) = shared, row
    function = objective.build(inner, data)

    def potential(z: DeviceArray) -> DeviceArray:
        u = list(centre + jnp.sum(factor * z[None], 1))
        return function(u)

    start, step = hmc(potential, algo="NUTS")
    options = {"dense_mass": True, "target_accept_prob": target_accept, "trajectory_length": None}
    return potential, partial(start, num_warmup=warmup, step_size=0.5, **options), step


def start_kernel(
    objective: Objective, warmup: int, shared: Any, row: Any, path: DeviceArray
) -> Any:
    """A chain's first state, dispersed about the mode but never where the density is zero."""
    (settings, words), (_, centre, _) = shared, row
    potential, start, _ = _sampler(objective, warmup, settings, row)
    place_key, chain_key = jax.random.split(key_of(words, path))
    offsets = (
        np.array([1.5, 0.5, 0.1, 0.0])[:, None] * jax.random.normal(place_key, centre.shape)[None]
    )
    heights = jax.vmap(potential)(offsets)
    state = start(offsets[jnp.argmax(heights < heights[-1] + 20)], rng_key=chain_key)
    return _with_keys(jax.random.key_data, state)


def _with_keys(convert: Callable[[DeviceArray], DeviceArray], state: Any) -> Any:
    adaptation = state.adapt_state._replace(rng_key=convert(state.adapt_state.rng_key))
    return state._replace(rng_key=convert(state.rng_key), adapt_state=adaptation)


def segment_kernel(objective: Objective, warmup: int, shared: Any, row: Any, state: Any) -> Any:
    _, start, step = _sampler(objective, warmup, shared, row)
    state = _with_keys(key_of, state)
    start(state.z, rng_key=state.rng_key)  # NumPyro sets up its step function here

    def advance(state: Any, _: None) -> tuple[Any, tuple[DeviceArray, DeviceArray]]:
        state = step(state)
        return state, (state.z, state.diverging)

    state, trace = jax.lax.scan(advance, state, length=_SEGMENT)
    return _with_keys(jax.random.key_data, state), trace


def _lanes(width: int) -> int | None:
    """Chains in lockstep wait for the longest trajectory, so a CPU takes only a few at a time."""
    return None if schedule().keeps_on_device else int(np.clip(2048 // width, 1, 32))


def run_chains(
    density: LogPosterior, mode: Optimum, rows: np.ndarray, plan: Sampling
) -> tuple[np.ndarray, np.ndarray]:
    """Draws ``[row, chain, draw, coordinate]``, and which of them ended a divergent trajectory."""
    objective, inner, data, width = density.problems()
    owners, chain = np.repeat(rows, plan.chains), np.tile(np.arange(plan.chains), len(rows))
    factor = whitening(mode)
    static, shared, inputs = (
        (objective, plan.warmup),
        (inner, plan.target_accept),
        Take((data, mode.u, factor), owners),
    )
    size, tile = mode.u.shape[1], _lanes(width) if plan.vectorise else 1
    run = partial(map_rows, width=width + _SEGMENT * size, tile=tile, keep=True)
    paths = np.column_stack([plan.paths[owners], chain]).astype(np.uint32)
    state = run(start_kernel, static, (shared, plan.words), inputs, paths)
    u = np.empty((len(owners), plan.draws, size))
    diverging = np.empty((len(owners), plan.draws), bool)
    for first in range(-plan.warmup, plan.draws, _SEGMENT):  # counted from the first kept draw
        state, trace = run(segment_kernel, static, shared, inputs, state)
        begin, end = max(first, 0), min(first + _SEGMENT, plan.draws)
        if begin < end:
            z, diverged = (np.asarray(part)[:, begin - first : end - first] for part in trace)
            u[:, begin:end] = mode.u[owners, None] + z @ factor[owners].transpose(0, 2, 1)
            diverging[:, begin:end] = diverged
        plan.report(end - first)
    return u.reshape(len(rows), plan.chains, plan.draws, -1), diverging.reshape(
        len(rows), plan.chains, -1
    )


class Chains(Draws):
    def __init__(self, density: LogPosterior, mode: Optimum, plan: Sampling) -> None:
        rows, (count, size) = np.flatnonzero(succeeded(mode.status)), mode.u.shape
        shape = 0, plan.chains, plan.draws
        u, diverging = np.zeros((*shape, size)), np.zeros(shape, bool)
        if len(rows):
            u, diverging = run_chains(density, mode, rows, plan)
        self.diagnostics: Diagnostics = scatter(diagnose(u, diverging), rows, count)
        u, self.diverging = scatter((u, diverging), rows, count)
        mixed = np.where(self.diagnostics.healthy(plan.chains), Status.CONVERGED, Status.SUSPECT)
        weights = np.broadcast_to(1 / (plan.chains * plan.draws), self.diverging.shape)
        super().__init__(density, np.where(succeeded(mode.status), mixed, mode.status), u, weights)

    def suspicion(self, row: int) -> str:
        r_hat, ess, divergences = (values[row] for values in self.diagnostics)
        return (
            f"The chains may not have converged: R-hat up to {r_hat.max():.3f} (it should be "
            f"under {WORST_R_HAT}), effective sample size down to {ess.min():.0f} "
            f"({LEAST_SIZE_PER_CHAIN} a chain are wanted), {divergences} divergences. Raise draws= "
            "or target_accept=, or give tighter priors."
        )

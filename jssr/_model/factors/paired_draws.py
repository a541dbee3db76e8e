"""Exact samples of pairs, with each member then censored as its own design says."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jssr._families.copulas.base import uniform_tails
from jssr._numerics.random import key_of
from jssr._runtime.arrays import Array, DeviceArray
from jssr._runtime.batching import Take, map_rows
from jssr._samples.schemes.base import IndependentScheme, TimedScheme, repadded
from jssr._samples.terms import Terms

CAN_BE_PAIRED = "Pairs are drawn by SRS, TypeI or Hybrid, of one size on both sides."


class _SortedValues(NamedTuple):
    """Stands in for a distribution in a scheme's ``draw``, and returns values already drawn."""

    values: Array

    def inverse(self, logcdf: Array, logsf: Array) -> DeviceArray:
        return self.values


def can_be_paired(scheme: object) -> bool:
    """Whether a sampling design takes independent units, and at most censors them on the right."""
    if type(scheme) is IndependentScheme:
        return scheme.below is None and scheme.correlation is None
    return type(scheme) is TimedScheme and scheme.floor is None


def _observed(scheme: IndependentScheme | TimedScheme, key: DeviceArray, x: DeviceArray) -> Terms:
    """Censor one side's values as its design says, and keep them in the order of the pairs."""
    if isinstance(scheme, IndependentScheme):
        return Terms(repadded(x, scheme.present), scheme.present)
    order = jnp.argsort(jnp.where(scheme.present != 0, x, jnp.inf))
    source: Any = _SortedValues(x[order])
    ordered, inverse_order = scheme.draw(key, source), jnp.argsort(order)
    terms = jax.tree.map(lambda leaf: leaf[inverse_order], ordered)
    return terms._replace(x=repadded(terms.x, scheme.present))


def pair_kernel(words: Any, schemes: Any, sources: Any, path: Any) -> list[Terms]:
    """Draw one paired sample: uniforms from the copula, and then each margin's quantiles."""
    (*margins, copula), (copula_key, *keys) = sources, jax.random.split(key_of(words, path), 3)
    draw = uniform_tails if copula is None else copula._draw
    uniforms = draw(copula_key, schemes[0].present.shape)
    values = [dist.inverse(*tails) for dist, tails in zip(margins, uniforms, strict=True)]
    return list(map(_observed, schemes, keys, values))


def draw_pairs(
    schemes: Sequence[Any], sources: Any, owners: np.ndarray, words: np.ndarray, paths: np.ndarray
) -> list[Terms]:
    """Draw a paired sample for each of ``owners``, as ``draw_rows`` does for one side.

    ``sources`` are the strength, the stress and the copula, which is ``None`` for independence.
    """
    inputs = Take(tuple(schemes), owners), Take(tuple(sources), owners), paths.astype(np.uint32)
    width = 2 * schemes[0].present.shape[1]
    return map_rows(pair_kernel, (), words, *inputs, width=width, keep=True)

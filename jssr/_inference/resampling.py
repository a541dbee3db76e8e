"""Drawing resamples: by each sample's own design from a fitted model, or from its units.

The first is the parametric bootstrap. The second, with replacement, is the nonparametric one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jssr._estimation.estimate import Estimates
from jssr._model.factors.base import Method
from jssr._runtime.arrays import take
from jssr._samples.drawing import draw_rows, resampling_of, scheme_of
from jssr._samples.rows import Rows
from jssr._samples.terms import Terms


class Resampling(NamedTuple):
    """How to resample. A resample's key depends only on the seed, its row's path and its index."""

    resamples: int
    words: np.ndarray  # the seed, as 32-bit words
    paths: np.ndarray  # for each row, the integers that tell its random numbers from other rows'
    parametric: bool = True


class Resampler:
    """Draws resamples for the ``rows`` of a batch of fits.

    A side with no free parameter is redrawn only if it is in ``also``, or the samples are pairs.
    """

    def __init__(
        self, fits: Estimates, plan: Resampling, rows: np.ndarray, also: Sequence[int] = ()
    ) -> None:
        self.fits, self.plan, self.paths = fits[rows], plan, plan.paths[rows]
        space, scheme_for = fits.space, scheme_of if plan.parametric else resampling_of
        if not plan.parametric:
            space.require(Method.NONPARAMETRIC_BOOTSTRAP)
        self.schemes = [
            scheme_for(space.labels[n], data) if is_needed or n in also else None
            for n, (data, is_needed) in enumerate(
                zip(self.fits.data, space.layout.in_likelihood, strict=True)
            )
        ]
        for factor in space.layout.joint if plan.parametric else ():
            factor.check_simulation(space.labels, self.schemes)

    def draw(self, parameters: np.ndarray, owners: np.ndarray, number: np.ndarray) -> list[Rows]:
        """Resample ``number[i]`` of the row ``owners[i]``, drawn at ``parameters[owners[i]]``."""
        sources = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, len(parameters)),
            self.fits.space.transform(None).bind(parameters.T),
        )

        def paths(side: int) -> np.ndarray:
            return np.column_stack([self.paths[owners], number, np.full_like(number, side)])

        def of_side(side: int, scheme: Any) -> Terms:
            if scheme is None:
                return take(self.fits.data[side].terms, owners)
            stream = (
                0 if layout.is_paired else side
            )  # one stream picks the same units on both sides
            return draw_rows(scheme, sources[side], owners, self.plan.words, paths(stream))

        layout = self.fits.space.layout
        if layout.joint and self.plan.parametric:
            (factor,) = layout.joint  # it draws every side
            drawn = factor.simulate(self.schemes, sources, owners, self.plan.words, paths(0))
        else:
            drawn = [of_side(side, scheme) for side, scheme in enumerate(self.schemes)]
        return [
            observed.with_terms(terms)
            for observed, terms in zip(self.fits.data, drawn, strict=True)
        ]

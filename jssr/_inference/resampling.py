"""Resamples: each data set's experiment run again, or its units drawn with replacement."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jssr._estimation.estimate import Estimates
from jssr._runtime.arrays import take
from jssr._samples.rows import Rows
from jssr._samples.schemes.experiments import draw_rows, resampling_of, scheme_of
from jssr._samples.terms import Terms


class Resampling(NamedTuple):
    """How to resample. A resample's key depends only on the seed, its row's path and its index."""

    resamples: int
    words: np.ndarray
    paths: np.ndarray
    parametric: bool = True


class Resampler:
    """Draws resamples for the ``rows`` of a batch of fits.

    A side with no free parameter is redrawn only if it is in ``also``, or a joint factor reads it.
    """

    def __init__(
        self, fits: Estimates, plan: Resampling, rows: np.ndarray, also: Sequence[int] = ()
    ) -> None:
        self.fits, self.plan, self.paths = fits[rows], plan, plan.paths[rows]
        space, experiment = fits.space, scheme_of if plan.parametric else resampling_of
        self.schemes = [
            experiment(space.labels[n], data) if is_needed or n in also else None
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
            stream = 0 if joint else side  # one stream picks the same units on both sides
            return draw_rows(scheme, sources[side], owners, self.plan.words, paths(stream))

        joint = self.fits.space.layout.joint
        if joint and self.plan.parametric:
            (factor,) = joint  # it draws every side
            each = factor.simulate(self.schemes, sources, owners, self.plan.words, paths(0))
        else:
            each = [of_side(side, scheme) for side, scheme in enumerate(self.schemes)]
        return [seen.holding(terms) for seen, terms in zip(self.fits.data, each, strict=True)]

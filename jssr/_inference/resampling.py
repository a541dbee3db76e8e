"""Resamples: each data set's experiment run again, or its units drawn with replacement."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jssr._estimation.estimate import Estimates
from jssr._numerics.arrays import take
from jssr._samples.experiments import draw_rows, resampling_of, scheme_of
from jssr._samples.rows import Rows


class Resampling(NamedTuple):
    """How to resample. A resample's key depends only on the seed, its row's path and its index."""

    resamples: int
    words: np.ndarray
    paths: np.ndarray
    parametric: bool = True


class Resampler:
    """Draws resamples for the ``rows`` of a batch of fits.

    A side with no free parameter is redrawn only if it is in ``also``.
    """

    def __init__(
        self, fits: Estimates, plan: Resampling, rows: np.ndarray, also: Sequence[int] = ()
    ) -> None:
        self.fits, self.plan, self.paths = fits[rows], plan, plan.paths[rows]
        space, experiment = fits.space, scheme_of if plan.parametric else resampling_of
        self.schemes = [
            experiment(space.labels[n], data) if space.layout.slots[n] or n in also else None
            for n, data in enumerate(self.fits.data)
        ]

    def draw(self, parameters: np.ndarray, owners: np.ndarray, number: np.ndarray) -> list[Rows]:
        """Resample ``number[i]`` of the row ``owners[i]``, drawn at ``parameters[owners[i]]``."""
        sources = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, len(parameters)),
            self.fits.space.transform(None).bind(parameters.T),
        )
        data = []
        for side, (scheme, source, seen) in enumerate(
            zip(self.schemes, sources, self.fits.data, strict=True)
        ):
            paths = np.column_stack([self.paths[owners], number, np.full_like(number, side)])
            terms = (
                take(seen.terms, owners)
                if scheme is None
                else draw_rows(scheme, source, owners, self.plan.words, paths)
            )
            data.append(seen.holding(terms))
        return data

"""A batch of simulated data sets from one cell, with the fits that its estimators share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jssr._errors import InputError
from jssr._estimation.criteria.objective import LIKELIHOOD, Criterion
from jssr._estimation.estimate import estimate
from jssr._estimation.screening import screen
from jssr._estimation.status import Status
from jssr._families.copulas.base import Copula
from jssr._inference.analysis import Analysis
from jssr._inference.bayes.approximation import Approximation
from jssr._inference.bayes.methods import BayesMethod, infer
from jssr._inference.bayes.nuts import Sampling
from jssr._inference.resampling import Resampling
from jssr._model.factors.paired_draws import draw_pairs
from jssr._model.layout import ParameterSpace
from jssr._runtime.lazy import cached_property
from jssr._samples.designs.base import Pinned, Simulated
from jssr._samples.faults import kind_faults
from jssr._samples.rows import Rows, no_values
from jssr._samples.schemes.sources import Population, Source
from jssr._samples.terms import Terms, Weights

#: What a stream of random numbers is for: the last index of a replicate's path.
_DATA, _RESAMPLES, _CHAINS = range(3)


def observed(
    designs: Sequence[Pinned | None], lists: tuple[int | None, int | None], arrays: Sequence[Any]
) -> tuple[Any, Any]:
    """One replicate as ``fit`` takes it. ``lists`` has each side's length if it is a list."""
    samples = [
        None if design is None else design._sample_of(side_arrays)
        for design, side_arrays in zip(designs, arrays, strict=True)
    ]
    split = lists[0] or 1
    strength = samples[:split] if lists[0] else samples[0]
    stress = samples[split:] if lists[1] else samples[split]
    return strength, stress


def checksums(terms: Terms) -> list[float]:
    """Sums that tell one batch from another, whatever its unit of measurement or its padding."""
    x = np.where(terms.present, np.nan_to_num(terms.x), 0.0)
    sizes = np.abs(x) ** 0.25
    weights = [np.abs(np.nan_to_num(terms.weight(name))) for name in Weights._fields]
    ends = np.where(terms.weight("between") != 0, np.nan_to_num(terms.weight("upper")), 0.0)
    parts = [*weights, *(weight * sizes for weight in weights), x < 0, np.abs(ends) ** 0.25]
    return [float(np.sum(part)) for part in parts]


@dataclass(eq=False)
class Replicates:
    """Simulated data sets from one truth and design.

    A row of ``paths`` holds a replicate's truth, design and index. With the seed's ``words`` it
    fixes that replicate's random numbers. ``tails`` holds the probabilities of an interval's two
    bounds, and ``widths`` the width that each sample size is padded to.
    """

    space: ParameterSpace
    lists: tuple[int | None, int | None]
    sources: Sequence[Source]
    designs: tuple[Pinned | None, ...]
    words: np.ndarray
    paths: np.ndarray
    tails: np.ndarray
    resamples: int
    widths: Mapping[int, int]
    copula: Copula | None = None  # of the truth
    _fitted: dict[Criterion, Analysis] = field(default_factory=dict)
    _posteriors: dict[str, Approximation] = field(default_factory=dict)

    def _paths(self, *purpose: int) -> np.ndarray:
        """The replicates' paths, extended to select the random stream for one purpose."""
        return np.hstack([self.paths, np.tile(purpose, (len(self.paths), 1))])

    def _draw(self, side: int) -> Simulated:
        design = self.designs[side]
        if design is None:
            empty = no_values(len(self.paths))
            return Simulated(empty, empty.terms)
        width, paths = self.widths[design.size], self._paths(_DATA, side)
        return design._simulate(self.sources[side], width, self.words, paths)

    def _draw_pairs(self) -> list[Simulated]:
        designs: Any = self.designs  # built-in ones, of one size
        width, count = self.widths[designs[0].size], len(self.paths)
        unbatched = [design._scheme(width) for design in designs], (*self.sources, self.copula)
        schemes, sources = jax.tree.map(lambda leaf: np.asarray(leaf)[None], unbatched)
        drawn = draw_pairs(
            schemes, sources, np.zeros(count, int), self.words, self._paths(_DATA, 0)
        )
        return [
            Simulated(Rows(terms, d._kind, None if d._implied_by_sample else d, d.size), terms)
            for d, terms in zip(designs, drawn, strict=True)
        ]

    @cached_property
    def _simulated(self) -> list[Simulated]:
        # A design may sort its values, so even independent pairs must be drawn as pairs.
        if (self.copula or self.space.copula) and None not in self.designs:
            return self._draw_pairs()
        return [self._draw(side) for side in range(len(self.designs))]

    @cached_property
    def data(self) -> list[Rows]:
        return [side.rows for side in self._simulated]

    @property
    def arrays(self) -> list[Any]:
        """What ``observed`` takes, with a row for each replicate."""
        return [side.arrays for side in self._simulated]

    def check_draws(self) -> None:
        """Raise if a user's design breaks the rules of its kind of sample."""
        for design, source, rows in zip(self.designs, self.sources, self.data, strict=True):
            # A finite population has ties, which no rule of a kind allows for.
            if design is not None and design._has_user_code and not isinstance(source, Population):
                for fault in kind_faults(rows):
                    if fault.rows.all():
                        raise InputError(f"In a sample from {design!r}, {fault.describe(0)}")

    @cached_property
    def valid(self) -> np.ndarray:
        """A mask of the replicates whose values the model allows."""
        return screen(self.space, self.data, estimable=False)[1] != Status.INVALID

    @property
    def resampling(self) -> Resampling:
        return Resampling(self.resamples, self.words, self._paths(_RESAMPLES))

    def fitted(self, criterion: Criterion) -> Analysis:
        if criterion not in self._fitted:
            self._fitted[criterion] = Analysis(estimate(self.space, self.data, criterion))
        return self._fitted[criterion]

    def posterior(
        self,
        key: str,
        method: BayesMethod,
        priors: Mapping[str, Any],
        options: tuple[int, int, int, float],
    ) -> Approximation:
        """The posterior of every replicate, computed once for all estimators with this ``key``."""
        if key not in self._posteriors:
            plan = Sampling(self.words, self._paths(_CHAINS), *options)
            inference = infer(
                method, self.space, priors, self.data, plan, lambda: self.fitted(LIKELIHOOD).fits
            )
            self._posteriors[key] = inference.approximation
        return self._posteriors[key]

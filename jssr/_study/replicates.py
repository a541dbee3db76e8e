"""A batch of simulated data sets from one cell, with the fits that its estimators share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jssr._estimation.estimate import estimate
from jssr._estimation.objective import LIKELIHOOD, Criterion
from jssr._estimation.screening import screen
from jssr._estimation.status import Status
from jssr._inference.analysis import Analysis
from jssr._inference.bayes.belief import Belief
from jssr._inference.bayes.methods import infer
from jssr._inference.bayes.nuts import Sampling
from jssr._inference.bootstrap import Resampling
from jssr._model.layout import Space
from jssr._samples.designs import Design
from jssr._samples.experiments import draw_rows
from jssr._samples.rows import Rows, no_values
from jssr._samples.schemes import Source
from jssr._samples.terms import Terms

#: What a stream of random numbers is for: the last index of a replicate's path.
_DATA, _RESAMPLES, _CHAINS = range(3)


def observed(
    designs: Sequence[Design | None], lists: tuple[int | None, int | None], terms: Sequence[Terms]
) -> tuple[Any, Any]:
    """One replicate as ``fit`` takes it. ``lists`` has each side's length if it is a list."""
    samples = [
        None if design is None else design._sample_of(own)
        for design, own in zip(designs, terms, strict=True)
    ]
    split = lists[0] or 1
    return samples[:split] if lists[0] else samples[0], samples[split:] if lists[1] else samples[
        split
    ]


@dataclass(eq=False)
class Replicates:
    """``paths`` holds each one's truth, design and index, which with the seed fix its keys."""

    space: Space
    lists: tuple[int | None, int | None]
    sources: Sequence[Source]
    designs: tuple[Design | None, ...]
    words: np.ndarray
    paths: np.ndarray
    tails: np.ndarray
    resamples: int
    widths: Mapping[int, int]
    _fitted: dict[Criterion, Analysis] = field(default_factory=dict)
    _posteriors: dict[str, Belief] = field(default_factory=dict)

    def _paths(self, *purpose: int) -> np.ndarray:
        return np.hstack([self.paths, np.tile(purpose, (len(self.paths), 1))])

    def _draw(self, side: int) -> Rows:
        design, count = self.designs[side], len(self.paths)
        if design is None:
            return no_values(count)
        one = design._scheme(self.widths[design.size]), self.sources[side]
        scheme, source = jax.tree.map(lambda leaf: np.asarray(leaf)[None], one)
        terms = draw_rows(
            scheme, source, np.zeros(count, int), self.words, self._paths(_DATA, side)
        )
        return Rows(terms, design._kind, design if "design" in design._kind._static else None)

    @cached_property
    def data(self) -> list[Rows]:
        return [self._draw(side) for side in range(len(self.designs))]

    @cached_property
    def valid(self) -> np.ndarray:
        return screen(self.space, self.data, estimable=False)[1] != Status.INVALID

    @property
    def resampling(self) -> Resampling:
        return Resampling(self.resamples, self.words, self._paths(_RESAMPLES))

    def fitted(self, criterion: Criterion) -> Analysis:
        if criterion not in self._fitted:
            self._fitted[criterion] = Analysis(estimate(self.space, self.data, criterion))
        return self._fitted[criterion]

    def posterior(
        self, key: str, method: str, priors: Mapping[str, Any], options: tuple[int, int, int, float]
    ) -> Belief:
        if key not in self._posteriors:
            fits = self.fitted(LIKELIHOOD).fits if method == "lindley" else None
            plan = Sampling(self.words, self._paths(_CHAINS), *options)
            self._posteriors[key] = infer(method, self.space, priors, self.data, plan, fits).belief
        return self._posteriors[key]

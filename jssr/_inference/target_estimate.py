"""A target's estimates for a batch of fits: all that an interval method is given."""

import copy
from collections.abc import Iterable
from typing import Self

import numpy as np

from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._estimation.estimate import Estimates
from jssr._inference import bootstrap
from jssr._inference.analysis import Analysis
from jssr._inference.bootstrap import Progress, Resamples, Statistic
from jssr._inference.likelihood.stationary import Nonlinearity
from jssr._inference.resampling import Resampling
from jssr._model.evaluate import Linked
from jssr._model.functional import Functional
from jssr._model.links import CERTAIN, LOGIT, Link
from jssr._runtime.arrays import take
from jssr._runtime.lazy import cached_property


class TargetEstimate:
    """What ``IntervalMethod.bounds`` is given. Each array has a row for each data set.

    A data set whose fit failed has NaN. Nothing is computed until it is asked for.
    """

    def __init__(
        self,
        analysis: Analysis,
        functional: Functional,
        plan: Resampling,
        needs: Iterable[str] = (),
        statistic: Statistic | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._analysis, self._functional, self._plan = analysis, functional, plan
        self._needs, self._statistic = set(needs), statistic
        self._progress = progress or Progress()
        #: The resamples, once they are drawn; in a list, so that its views share them.
        self._drawn: list[Resamples] = []
        #: The resamples that the method has used, from which its failures are counted.
        self._used: Resamples | None = None

    @property
    def _fits(self) -> Estimates:
        return self._analysis.fits

    @property
    def _by_likelihood(self) -> bool:
        return self._fits.criterion == LIKELIHOOD

    @property
    def _at_fit(self) -> Linked:
        """The target at each fit, on its link's scale, with its gradient."""
        return self._analysis.linked(self._functional)

    @property
    def _certain_by_threshold(self) -> np.ndarray:
        """Rows whose probability is 0 or 1 because an estimated threshold keeps the sides apart."""
        possible = self.link == LOGIT and any(self._fits.space.layout.edges)
        return possible & (np.abs(self._at_fit.value) > CERTAIN)

    @property
    def _nonlinearity(self) -> Nonlinearity:
        return self._analysis.nonlinearity(self._functional)

    def _view(self) -> Self:
        """A copy for one method, which shares all its results but has its own ``_used``."""
        return copy.copy(self)

    def _only(self, rows: np.ndarray) -> "TargetEstimate":
        """Some of the data sets, each with the same random numbers as in the whole batch."""
        if len(rows) == len(self._plan.paths):
            return self
        analysis = Analysis(self._fits[rows], self._analysis.expected)
        analysis._linked[self._functional] = take(self._at_fit, rows)
        plan = self._plan._replace(paths=self._plan.paths[rows])
        return TargetEstimate(analysis, self._functional, plan, (), self._statistic, self._progress)

    def _resamples(self, needs: Iterable[str]) -> Resamples:
        """The resamples with these fields. They are fitted again if a field is lacking."""
        if not self._drawn or any(getattr(self._drawn[0], field) is None for field in needs):
            self._needs.update(needs)
            inputs = self._fits, self._functional, self._at_fit, self._needs, self._plan
            self._drawn[:] = [bootstrap.resample(*inputs, self._statistic, self._progress)]
        self._used = self._drawn[0]
        return self._used

    @property
    def link(self) -> Link:
        """The target's link: ``link(value)`` takes a value to its scale, ``link.inverse`` back."""
        return self._functional.link

    @cached_property
    def linked(self) -> np.ndarray:
        """The estimates on the link's scale, such as the logit of R."""
        return self._at_fit.value if self._statistic is None else self._statistic(self._fits)

    @property
    def linked_stderr(self) -> np.ndarray:
        """The delta method's standard errors of ``linked``."""
        return self._analysis.linked_stderr(self._functional)

    @property
    def value(self) -> np.ndarray:
        """The estimates."""
        return self.link.inverse(self.linked)

    @property
    def stderr(self) -> np.ndarray:
        """The delta method's standard errors of ``value``."""
        return self._analysis.stderr(self._functional)

    @property
    def sizes(self) -> np.ndarray:
        """``[data set, sample]``: how many values each sample has, the strengths first."""
        return np.column_stack([rows.sizes for rows in self._fits.samples])

    @property
    def parameter_count(self) -> int:
        """How many parameters were estimated."""
        return self._fits.space.layout.size

    def resampled(self) -> np.ndarray:
        """The bootstrap, with the caller's ``resamples``, ``bootstrap`` and ``seed``.

        Returns:
            ``[data set, resample]``: ``linked`` for each resample, or NaN if its fit failed. If
            over a tenth of them do, jssr gives that data set no interval.
        """
        return self._resamples(["linked"]).linked

    def resampled_stderr(self) -> np.ndarray:
        """The standard errors of the same resamples as ``resampled``.

        Returns:
            ``[data set, resample]``: ``linked_stderr`` for each resample.
        """
        return self._resamples(["stderr"]).stderr

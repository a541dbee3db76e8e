"""The results of ``fit``, ``fit_many`` and ``fit_distribution``."""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from jssr._api.display import PREVIEW_ROWS, Paragraph, TextTable, omitted
from jssr._api.estimated import describe_data, failure_of, tally
from jssr._api.formatting import number, probability
from jssr._api.targeted import Targeted
from jssr._errors import FitError
from jssr._estimation.status import succeeded
from jssr._families.base import Distribution
from jssr._families.fixed import as_number_if_fixed
from jssr._inference.analysis import Analysis
from jssr._inference.bounds import expit
from jssr._model.model import Model, Side
from jssr._model.systems import SINGLE, label_of
from jssr._model.targets import Target

if TYPE_CHECKING:
    import pandas as pd


class DistributionFit(Targeted):
    """What ``fit_distribution`` returns: one distribution fitted to one sample.

    It has no R, so its methods need a target of one distribution, such as ``Quantile(0.1)``.
    """

    @property
    def distribution(self) -> Distribution:
        """The distribution with its estimates filled in."""
        return self._dists()[0]._unpinned()

    def to_frame(self) -> "pd.DataFrame":
        """A table of the parameters, with their 95% ``parameter_intervals``.

        Returns:
            A DataFrame with a row for each, and the columns ``estimate``, ``stderr``, ``lower`` and
            ``upper``.
        """
        return self._parameter_frame()

    def _paragraphs(self) -> list[Paragraph]:
        return self._summary()


class _ModelFit(Targeted):
    """What ``Fit`` and ``Fits`` share: the fitted sides and the estimates of R."""

    model: Model

    def __init__(self, analysis: Analysis, model: Model) -> None:
        super().__init__(analysis)
        vars(self)["model"] = model

    def _side(self, declared: Side, dists: list[Distribution]) -> Any:
        """One side's fitted distributions in the form that the model declared: a list, or one."""
        dists = [as_number_if_fixed(dist._unpinned()) for dist in dists]
        return dists if isinstance(declared, tuple) else dists[0]

    @property
    def strength(self) -> Any:
        """The fitted strength distribution, or the fixed number; or the list of them."""
        return self._side(self.model.strength, self._dists()[: self._fits.space.layout.strengths])

    @property
    def stress(self) -> Any:
        """The fitted stress distribution, or the fixed number; or the list of them."""
        return self._side(self.model.stress, self._dists()[self._fits.space.layout.strengths :])

    @property
    def copula(self) -> Any:
        """The fitted copula; ``None`` if the model has none."""
        copulas = self._fits.space.layout.dependence(self._bound())
        return next((copula._unpinned() for copula in copulas), None)

    @property
    def _is_pair(self) -> bool:
        return len(self._fits.space.labels) == 2

    def reliability(self, system: Target | None = None) -> Any:
        """The estimate of R: its value at the fitted distributions.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: It has no finite value at a single fit.

        Warns:
            ExtrapolationWarning: A single fit's R rests on tails far beyond the data.
        """
        functional = self._functional(system)
        return self._out(functional.link.inverse(self._analysis.linked(functional).value))

    def failure_probability(self, system: Target | None = None) -> Any:
        """The estimate of 1 - R, to full relative accuracy.

        Args:
            system: A system, or another target that is a probability. With none, one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: It has no finite value at a single fit.
        """
        functional = self._functional(system)
        link = functional.complement().link
        return self._out(link.inverse(-self._analysis.linked(functional).value))

    def reliability_stderr(self, system: Target | None = None) -> Any:
        """The delta method's standard error of R, which is also that of 1 - R.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            A float; for a batch, an array with NaN where there is no value.

        Raises:
            InputError: The target does not suit the model.
            FitError: It has no finite value at a single fit.
        """
        return self._out(self._analysis.stderr(self._functional(system)))


class Fit(_ModelFit):
    """What ``fit`` returns: a model fitted to one data set.

    Attributes:
        model: The model that was fitted.
    """

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table of the parameters and of R, with 95% intervals by the default methods.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame with a row for each, and the columns ``estimate``, ``stderr``, ``lower`` and
            ``upper``.
        """
        frame = self._parameter_frame()
        if system is not None or self._is_pair:
            frame.loc[label_of(system)] = [
                self.reliability(system),
                self.reliability_stderr(system),
                *self.interval(system),
            ]
        return frame

    def _paragraphs(self) -> list[Paragraph]:
        lines = self._summary()
        if self._is_pair:
            try:
                lines += ["", f"Failure probability {self.failure_probability():.4g}"]
                lines.append(f"R = {probability(self.reliability())}")
                lower, upper = map(probability, self.interval())
                lines[-1] = f"{lines[-1]}, 95% logit interval {lower} to {upper}"
            except FitError as error:
                lines += ["", str(error)]
        return lines


class Fits(_ModelFit):
    """What ``fit_many`` returns: the members of ``Fit``, with a row for each data set.

    ``len`` counts the data sets, and ``fits[n]`` is one of them as a ``Fit``.

    Attributes:
        model: The model that was fitted.
    """

    _batched = True

    def __len__(self) -> int:
        return len(self._fits.optimum.status)

    def __getitem__(self, row: int) -> Fit:
        """One row as a single fit. A row that failed raises the error that says why."""
        row = range(len(self))[operator.index(row)]
        if not self.succeeded[row]:
            raise failure_of(self._fits, row)
        return Fit(Analysis(self._fits[row : row + 1], self._analysis.expected), self.model)

    @property
    def succeeded(self) -> np.ndarray:
        """A mask of the rows that have estimates: those that converged or are on a boundary."""
        return succeeded(self._fits.optimum.status)

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table with a row for each data set.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame of the status, the log-likelihood, the parameters, their standard errors,
            and R with its 95% logit interval.
        """
        import pandas as pd

        columns = {"status": self.status, "loglik": self.loglik, **self.params}
        columns |= {f"{name}_stderr": values for name, values in self.stderr.items()}
        if system is not None or self._is_pair:
            columns |= {
                label_of(system): self.reliability(system),
                **self.interval(system)._asdict(),
            }
        return pd.DataFrame(columns)

    def _paragraphs(self) -> list[Paragraph]:
        title = (
            f"{len(self)} fits by {self._fits.criterion._title}: {tally(self._fits.optimum.status)}"
        )
        return [title, describe_data(self._fits.space, self._fits.samples)]

    def _preview(self) -> list[Paragraph]:
        first = Fits(Analysis(self._fits[:PREVIEW_ROWS], self._analysis.expected), self.model)
        columns = {"row": map(str, range(len(first))), "status": map(str, first.status)}
        columns |= {name: map(number, values) for name, values in first.params.items()}
        if self._is_pair:
            logits = first._analysis.linked(self._fits.space.functional(SINGLE)).value
            columns["R"] = map(probability, expit(logits))
        return [
            *self._paragraphs(),
            "",
            TextTable([tuple(columns), *zip(*columns.values(), strict=True)], left=2),
            *omitted(len(first), len(self), "to_frame() has them all"),
        ]

"""The results of ``posterior`` and ``posterior_many``, with their tables and summaries."""

from typing import TYPE_CHECKING, Any

from jssr._api.display import Paragraph, TextTable
from jssr._api.estimated import describe_data, tally
from jssr._api.formatting import number, probability
from jssr._api.posterior_targets import PosteriorTargets
from jssr._errors import FitError, JssrError
from jssr._model.systems import label_of
from jssr._model.targets import Target

if TYPE_CHECKING:
    import pandas as pd


class Posterior(PosteriorTargets):
    """What ``posterior`` returns: the posterior from one data set.

    Attributes:
        model: The model.
        method: The name of the method that computed it.
    """

    def _columns(self) -> dict[str, dict[str, Any]]:
        chains = {"r_hat": self.r_hat, "ess": self.ess} if self._has_chains else {}
        return {"prior": self.priors, "mean": self.params, **chains}

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table of the parameters and of R.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame with a row for each, and the columns ``prior`` and ``mean``; for NUTS, also
            ``r_hat`` and ``ess``.
        """
        import pandas as pd

        frame = pd.DataFrame(
            {name: dict(column) for name, column in self._columns().items()}
        ).rename_axis("parameter")
        if self._has_r(system):
            frame.loc[label_of(system), "mean"] = self.reliability(system)
        return frame

    def to_arviz(self, system: Target | None = None) -> Any:
        """NUTS's draws of the parameters and of R, for ArviZ, which is an optional extra.

        Args:
            system: A system or another target. With none, R for one component.

        Returns:
            What ``arviz.from_dict`` gives, with the groups ``posterior`` and ``sample_stats``.

        Raises:
            JssrError: ArviZ is not installed.
            InputError: The method was not ``"nuts"``.
        """
        try:
            import arviz
        except ImportError:
            raise JssrError(
                "ArviZ is not installed. Install jssr with its extra [arviz]."
            ) from None
        draws = dict(self.draws) | (
            {label_of(system): self.reliability_draws(system)} if self._has_r(system) else {}
        )
        groups = {"posterior": draws, "sample_stats": {"diverging": self._chains.diverging[0]}}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def _title(self) -> str:
        divergences = f", {self.divergences} divergences" if self._has_chains else ""
        return f"Posterior by {self.method}: {self.status}{divergences}"

    def _parameter_rows(self) -> list[tuple[str, ...]]:
        columns = self._columns()
        formats: dict[str, Any] = {
            "prior": str,
            "mean": number,
            "r_hat": "{:.3f}".format,
            "ess": "{:.0f}".format,
        }
        rows = [
            (name, *(formats[c](values[name]) for c, values in columns.items()))
            for name in self.model.free
        ]
        return [("parameter", *columns), *rows]

    def _summary(self) -> list[Paragraph]:
        return [
            self._title(),
            describe_data(self.model._space, self._samples),
            "",
            TextTable(self._parameter_rows(), left=2),
        ]

    def _paragraphs(self) -> list[Paragraph]:
        lines = self._summary()
        try:
            if self._has_r(None):
                lines += ["", f"Posterior mean of R = {probability(self.reliability())}"]
            if self._has_r(None) and self._approximation.is_distribution:
                lower, upper = map(probability, self.interval())
                lines[-1] = (
                    f"{lines[-1]} (numerical error {self.numerical_error():.0e}), "
                    f"95% credible interval {lower} to {upper}"
                )
        except FitError as error:
            lines += ["", str(error)]
        return lines


class Posteriors(PosteriorTargets):
    """What ``posterior_many`` returns: the members of ``Posterior``, a row for each data set.

    Attributes:
        model: The model.
        method: The name of the method that computed them.
    """

    _batched = True

    def __len__(self) -> int:
        return len(self._approximation.status)

    def to_frame(self, system: Target | None = None) -> "pd.DataFrame":
        """A table with a row for each data set.

        Args:
            system: A system or another target. With none, R for one component. R is left out if the
                model has lists of distributions and none is given.

        Returns:
            A DataFrame of the status and the posterior means; for NUTS, also the greatest
            ``r_hat``, the least ``ess`` and ``divergences``.
        """
        import pandas as pd

        columns = {"status": self.status, **self.params}
        if self._has_r(system):
            columns[label_of(system)] = self.reliability(system)
        if self._has_chains:
            r_hat, ess, divergences = self._chains.diagnostics
            columns |= {"r_hat": r_hat.max(1), "ess": ess.min(1), "divergences": divergences}
        return pd.DataFrame(columns)

    def _paragraphs(self) -> list[Paragraph]:
        title = f"{len(self)} posteriors by {self.method}: {tally(self._approximation.status)}"
        return [title, describe_data(self.model._space, self._samples)]

    def _preview(self) -> list[Paragraph]:
        """No posterior means, since those are computed for the whole batch at once."""
        priors = TextTable([("parameter", "prior"), *self.priors.items()], left=2)
        return [*self._paragraphs(), "", priors, "to_frame() has a row for each data set."]

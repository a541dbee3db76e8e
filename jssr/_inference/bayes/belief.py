"""What every Bayesian method provides."""

import numpy as np

from jssr._errors import InputError
from jssr._inference.bayes.losses import Mean, Moment
from jssr._inference.bayes.target import Target
from jssr._model.functional import Functional


class Belief:
    """A posterior for each row of a batch. Rows that failed give NaN."""

    target: Target
    status: np.ndarray

    def mean(self, functional: Functional, moment: Moment) -> Mean:
        raise NotImplementedError

    def params(self) -> np.ndarray:
        """The posterior means of the parameters, one a column."""
        raise NotImplementedError

    def rests_on_tail(self, functional: Functional, moment: Moment) -> np.ndarray:
        """Rows whose ``mean`` comes from so far out that it is unreliable, if it exists at all."""
        return np.zeros(len(self.status), bool)

    def params_rest_on_tail(self) -> np.ndarray:
        """The same for ``params``, as ``[row, parameter]``."""
        return np.zeros(self.target.centre.shape, bool)

    def estimate(self, functional: Functional, moment: Moment) -> np.ndarray:
        with np.errstate(all="ignore"):
            return moment.invert(self.mean(functional, moment))

    def variance(self, functional: Functional) -> np.ndarray:
        """``E[P**2] - E[P]**2`` for the smaller ``P`` of R and 1 - R, which loses fewer digits."""
        reliability = self.estimate(functional, Moment())
        variance = np.full_like(reliability, np.nan)
        for sign, rows in ((1.0, reliability <= 0.5), (-1.0, reliability > 0.5)):
            if rows.any():
                first, second = (
                    self.mean(functional, Moment(power=power, sign=sign)) for power in (1.0, 2.0)
                )
                found = (
                    np.exp(second.log_scale) * second.factor
                    - (np.exp(first.log_scale) * first.factor) ** 2
                )
                variance[rows] = found[rows]
        return variance

    def bounds(self, functional: Functional, p: np.ndarray, shortest: bool) -> np.ndarray:
        """Logits of R ``[bound, row]`` at the posterior probabilities ``p``.

        With ``shortest``, the interval of the same probability that is shortest on the scale of R.
        """
        raise InputError(
            'An approximation of posterior means gives no interval. Use method="quadrature" or '
            '"nuts".'
        )

    def error(self, functional: Functional, moment: Moment) -> np.ndarray:
        """An estimate of the numerical error in ``estimate``."""
        raise InputError('Only method="quadrature" and "nuts" can estimate their own error.')

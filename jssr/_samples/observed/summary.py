"""A normal sample that is known only by its mean, its standard deviation and its size."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jssr._errors import InputError, is_plain_number, whole_number
from jssr._samples.observed.complete import simple_random_scheme
from jssr._samples.sample import Empirical, Sample, Traits
from jssr._samples.terms import Terms

#: A summary is stored as ``n`` stand-in values, so ``n`` is limited.
_MAX_VALUES = 10**6
#: Below this fraction of the mean, rounding the stand-in values would change their spread.
_MIN_RELATIVE_SD = 1e-9


def _refuse_empirical(terms: Terms) -> Empirical:
    raise InputError(
        "A NormalSummary does not hold the values, so they cannot be plotted or compared with "
        "a distribution. Give the values themselves."
    )


#: A sample in which some or all of the values only stand in for the real ones.
WITH_SUMMARY = Traits(
    name="WithSummary",
    only_family="Normal",
    unordered_name="a NormalSummary, which does not hold the values",
    empirical=_refuse_empirical,
)


@dataclass(frozen=True, eq=False)
class NormalSummary(Sample):
    """A complete normal sample, by its sufficient statistics.

    With ``jssr.Normal`` it gives what the values themselves would, by maximum likelihood, its
    intervals, the pivot, the parametric bootstrap and Bayes. Whatever needs the values is refused:
    other families and estimators, the nonparametric bootstrap, goodness of fit, and their plots.
    For ``fit_many``, give a list of them.

    Args:
        mean: The mean of the values.
        sd: Their standard deviation, with the usual divisor ``n - 1``.
        n: How many there were, from 2 to a million.
        design: Only ``SRS(n)`` can have given it, so it need not be named.

    Raises:
        InputError: A statistic is not a number in its range.

    Examples:
        >>> fit = jssr.fit_distribution(jssr.Normal(), jssr.NormalSummary(600, 30, n=10))
        >>> round(fit.basis("B").value, 1)  # the tolerance factor is 2.355
        529.4
    """

    mean: float
    sd: float
    n: int
    continuous = True
    _traits = replace(WITH_SUMMARY, infer_scheme=simple_random_scheme)

    def __post_init__(self) -> None:
        mean, sd = (_finite(name, getattr(self, name)) for name in ("mean", "sd"))
        n = whole_number("NormalSummary: n", self.n, 2)
        if n > _MAX_VALUES:
            raise InputError(f"NormalSummary: n = {n:,} is past the limit of {_MAX_VALUES:,}.")
        if not sd > _MIN_RELATIVE_SD * abs(mean):
            raise InputError(
                f"NormalSummary: sd = {sd:g} is not allowed. It must be positive, and more than "
                f"{_MIN_RELATIVE_SD:g} of the mean."
            )
        # Any values with these statistics have the same normal likelihood.
        steps = np.linspace(-1, 1, n)
        self._store(mean=mean, sd=sd, n=n, _stand_ins=mean + sd * steps / steps.std(ddof=1))

    def terms(self) -> Terms:
        """The log-likelihood, for a normal distribution only.

        Returns:
            The terms of ``n`` made-up values that have this mean and standard deviation.
        """
        values = vars(self)["_stand_ins"]
        return Terms(values, np.ones(values.shape))


def _finite(name: str, value: object) -> float:
    if not is_plain_number(value) or not math.isfinite(number := float(value)):  # type: ignore[arg-type]
        raise InputError(f"NormalSummary: {name} must be one finite number, not {value!r:.40}.")
    return number

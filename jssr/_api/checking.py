"""Checks on a fitted model: goodness of fit, and the likelihood-ratio test."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jssr._api.results import DistributionFit, Fit, Fits
from jssr._errors import (
    ApproximationWarning,
    ConvergenceWarning,
    FitError,
    InputError,
    whole_number,
)
from jssr._inference import goodness
from jssr._inference.empirical import TESTS
from jssr._inference.resampling import Resampling
from jssr._model.layout import ParameterSpace
from jssr._numerics.random import seed_words

if TYPE_CHECKING:
    import pandas as pd


def goodness_of_fit(
    fit: Fit | DistributionFit | Fits, *, resamples: int = 2000, seed: int = 0
) -> "pd.DataFrame":
    """Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises tests of each sample.

    ``p_value`` comes from a parametric bootstrap that refits the model to each resample.
    ``classical_p_value``, given for complete samples, is what most papers print: it ignores that
    the parameters were estimated, and so is much too large.

    Args:
        fit: The result of ``fit``, ``fit_distribution`` or ``fit_many``.
        resamples: How many. With 0, ``p_value`` is NaN.
        seed: For the bootstrap.

    Returns:
        A DataFrame with the columns ``sample``, ``test``, ``statistic``, ``p_value`` and
        ``classical_p_value``; for a batch, also ``row``.

    Raises:
        InputError: The tests do not cover this kind of sample.

    Warns:
        ConvergenceWarning: Some resamples could not be fitted. Over 10% make ``p_value`` NaN.
    """
    import pandas as pd

    if not isinstance(fit, Fit | DistributionFit | Fits):
        raise InputError(f"goodness_of_fit takes the result of a fit, not {fit!r}.")
    fits, count = fit._fits, whole_number("resamples", resamples, 0)
    sides = [side for side, rows in enumerate(fits.data) if rows.sizes.any()]
    for side in sides:
        if kind := fits.data[side].unordered:
            raise InputError(
                f"{fits.space.labels[side]}: these tests do not cover {kind}. Compare families by "
                "AIC, and see jssr.plot.probability."
            )
    observed = goodness.statistics(fits, sides)
    columns = {
        "statistic": observed,
        "p_value": np.full_like(observed, np.nan),
        "classical_p_value": np.full_like(observed, np.nan),
    }
    fitted = np.flatnonzero(~np.isnan(observed[:, 0, 0]))
    if count and len(fitted):
        plan = Resampling(count, seed_words(seed), np.arange(len(observed))[:, None])
        columns["p_value"], failed = goodness.bootstrap_p(fits, sides, observed, plan)
        if failed[fitted].any():
            message = (
                f"{failed[fitted].sum()} of {count * len(fitted)} resamples could not be fitted. "
                "P-values rest on the others, or are NaN if over 10% failed."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    for row in fitted:
        dists = fits.space.transform(None).bind(fits[row : row + 1].natural()[0])
        for n, side in enumerate(sides):
            terms = jax.tree.map(lambda leaf, row=row: leaf[row], fits.data[side].terms)
            if terms.above is None or not terms.above.any():
                probabilities = np.asarray(dists[side].cdf(terms.x))[terms.present]
                columns["classical_p_value"][row, n] = goodness.classical_p(
                    observed[row, n], probabilities
                )
    index = pd.MultiIndex.from_product(
        [range(len(observed)), [fits.space.labels[s] for s in sides], TESTS],
        names=["row", "sample", "test"],
    )
    frame = pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()}, index
    ).reset_index()
    return frame if isinstance(fit, Fits) else frame.drop(columns="row")


class LikelihoodRatio(NamedTuple):
    """The result of ``likelihood_ratio_test``.

    Attributes:
        statistic: ``2 (full.loglik - null.loglik)``.
        df: How many more free parameters the full model has.
        p_value: The chance that a chi-squared variable with ``df`` degrees of freedom is greater.
    """

    statistic: float
    df: int
    p_value: float


def _is_restriction(null: ParameterSpace, full: ParameterSpace) -> bool:
    """Whether ``null`` is ``full`` with some parameters shared or known."""
    if len(null.templates) != len(full.templates):
        return False
    roles: dict[int, set[object]] = {}
    for small, large, own, slots in zip(
        null.templates, full.templates, null.layout.slots, full.layout.slots, strict=True
    ):
        if small._with(dict.fromkeys(large._free())) != large:
            return False
        for name, position in slots:
            roles.setdefault(position, set()).add((dict(own).get(name), small.params[name]))
    return all(len(role) == 1 for role in roles.values()) and null.layout.size < full.layout.size


def likelihood_ratio_test(
    null: Fit | DistributionFit, full: Fit | DistributionFit
) -> LikelihoodRatio:
    """Test a fit with some parameters shared or known against the same model without that.

    Args:
        null: The restricted fit, by maximum likelihood.
        full: The unrestricted fit to the same data, likewise.

    Returns:
        The statistic, its degrees of freedom and the chi-squared p-value.

    Raises:
        InputError: The models are not nested so, the data differ, or a fit is by another method.
        FitError: The full fit is the less likely, and so has missed its maximum.

    Warns:
        ApproximationWarning: A maximum is on a boundary, where the p-value is only a guide.

    Examples:
        >>> pair, data = [jssr.Exponential()] * 2, {"strength": [4, 8], "stress": [1, 3]}
        >>> null = jssr.fit(jssr.Model(*pair, shared=["scale"]), **data)
        >>> test = jssr.likelihood_ratio_test(null, jssr.fit(jssr.Model(*pair), **data))
        >>> round(test.statistic, 4), test.df  # 4 log(4 / 3)
        (1.1507, 1)
    """
    from scipy.special import chdtrc

    if not all(
        isinstance(fit, Fit | DistributionFit) and fit.method == "mle" for fit in (null, full)
    ):
        raise InputError('The likelihood-ratio test needs two single fits by method="mle".')
    if not _is_restriction(null._fits.space, full._fits.space):
        raise InputError(
            "The first fit's model must be the second's with some parameters shared or known. "
            "Compare other models by AIC."
        )
    first, second = (
        jax.tree.leaves([rows.terms for rows in fit._fits.seen]) for fit in (null, full)
    )
    if len(first) != len(second) or not all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True)
    ):
        raise InputError("The likelihood-ratio test needs two fits to the same data.")
    statistic, df = 2 * (full.loglik - null.loglik), len(full.params) - len(null.params)
    if statistic < -1e-4:
        raise FitError(
            "The full model fits worse than the null, so its fit missed the maximum. Refit it "
            "with start=."
        )
    if "boundary" in (null.status, full.status):
        warnings.warn(
            "A maximum is on a boundary, so the chi-squared p-value is only a rough guide.",
            ApproximationWarning,
            stacklevel=2,
        )
    return LikelihoodRatio(max(statistic, 0.0), df, float(chdtrc(df, max(statistic, 0.0))))

"""Checks on a fitted model: goodness of fit, and the likelihood-ratio test."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jssr._api.progress import resampling_progress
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
from jssr._model.factors.pairs import check_masks, check_pairs
from jssr._model.layout import ParameterSpace
from jssr._runtime.user_code.authorship import is_users
from jssr._samples.faults import check_values
from jssr._samples.inputs import as_rows
from jssr._samples.sample import uncensored

if TYPE_CHECKING:
    import pandas as pd

#: A likelihood-ratio statistic may be this far below zero from the searches' tolerances alone.
_STATISTIC_SLACK = 1e-4
#: A smaller statistic counts as zero, which is the only value of a chi-squared with no degrees of
#: freedom.
_ZERO_STATISTIC = 1e-6


def goodness_of_fit(
    fit: Fit | DistributionFit | Fits,
    *,
    resamples: int = 2000,
    seed: int = 0,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises tests of each sample.

    ``p_value`` comes from a parametric bootstrap that refits the model to each resample.
    ``classical_p_value``, given for complete samples, is what most papers print: it ignores that
    the parameters were estimated, and so is much too large.

    Args:
        fit: The result of ``fit``, ``fit_distribution`` or ``fit_many``.
        resamples: How many. With 0, ``p_value`` is NaN.
        seed: For the bootstrap.
        progress: Whether to show a progress bar; by default, for a long run in a terminal or a
            notebook.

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
                "AIC, and see jssr.plot.paper."
            )
    observed = goodness.statistics(fits, sides)
    columns = {
        "statistic": observed,
        "p_value": np.full_like(observed, np.nan),
        "classical_p_value": np.full_like(observed, np.nan),
    }
    fitted = np.flatnonzero(~np.isnan(observed[:, 0, 0]))
    if count and len(fitted):
        plan = fit._resampling(count, seed)
        with resampling_progress(progress) as bar:
            columns["p_value"], failed = goodness.bootstrap_p(fits, sides, observed, plan, bar)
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
    """Whether ``null`` is ``full`` with some parameters shared or known, or with no copula."""
    if null.copula is None and full.copula is not None:
        same_margins = (null.templates, null.layout) == (full.margins, full.layout.of_margins())
        nested = same_margins or _is_restriction(null, full.apart())
        return nested and bool(full.copula._free()) and not is_users(full.copula)
    if len(null.templates) != len(full.templates):
        return False
    # Each free parameter of the full model must be one free parameter of the null, or one value.
    roles: dict[int, set[object]] = {}
    for restricted, general, null_slots, full_slots in zip(
        null.templates, full.templates, null.layout.all_slots, full.layout.all_slots, strict=True
    ):
        if restricted._with(dict.fromkeys(general._free())) != general:
            return False
        for name, position in full_slots:
            role = dict(null_slots).get(name), restricted.params[name]
            roles.setdefault(position, set()).add(role)
    return all(len(role) == 1 for role in roles.values()) and null.layout.size < full.layout.size


def _tests_a_limit(null: ParameterSpace, full: ParameterSpace) -> bool:
    """Whether the null's independence lies at the end of the range of the copula's parameter."""
    if full.copula is None or not full.copula._free() or not full.copula._independent_at_limit:
        return False
    lower = full.layout.ranges[-1].lower
    return null.copula is None or lower in null.copula.params.values()


def likelihood_ratio_test(
    null: Fit | DistributionFit, full: Fit | DistributionFit
) -> LikelihoodRatio:
    """Test a fit with some parameters shared or known against the same model without that.

    The null may also leave out a built-in copula, which tests independence. Where that lies at the
    end of the copula's range, as for Clayton's and Gumbel's, the p-value is the mean of those with
    ``df`` and ``df - 1`` degrees of freedom.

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
            "The first fit's model must be the second's with some parameters shared or known, or "
            "without its built-in copula. Compare other models by AIC."
        )
    null_data, full_data = (
        jax.tree.leaves([rows.terms for rows in fit._fits.samples]) for fit in (null, full)
    )
    if len(null_data) != len(full_data) or not all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(null_data, full_data, strict=True)
    ):
        raise InputError("The likelihood-ratio test needs two fits to the same data.")
    statistic, df = 2 * (full.loglik - null.loglik), len(full.params) - len(null.params)
    if statistic < -_STATISTIC_SLACK:
        raise FitError(
            "The full model fits worse than the null, so its fit missed the maximum. Refit it "
            "with start=."
        )
    at_limit = _tests_a_limit(null._fits.space, full._fits.space)
    other_boundaries = full.boundary.keys() - ({full._fits.space.names[-1]} if at_limit else set())
    if null.status == "boundary" or (
        full.status == "boundary" and (other_boundaries or not at_limit)
    ):
        warnings.warn(
            "A maximum is on a boundary, so the chi-squared p-value is only a rough guide.",
            ApproximationWarning,
            stacklevel=2,
        )
    statistic = max(statistic, 0.0)
    p_value = chdtrc(df, statistic)
    if at_limit:
        # An equal mixture of chi-squared distributions (Self and Liang, 1987).
        with_one_fewer = chdtrc(df - 1, statistic) if df > 1 else statistic < _ZERO_STATISTIC
        p_value = (p_value + with_one_fewer) / 2
    return LikelihoodRatio(statistic, df, float(p_value))


class KendallTau(NamedTuple):
    """The result of ``kendall_tau``."""

    tau: float
    p_value: float


def kendall_tau(*, strength: Any, stress: Any) -> KendallTau:
    """Kendall's rank correlation of paired values, and a test of their independence.

    It needs no model. For censored pairs, use ``likelihood_ratio_test`` on fits with and without a
    copula.

    Args:
        strength: One value for each unit.
        stress: The same units' stresses, in the same order.

    Returns:
        A named tuple of ``tau``, which allows for ties, and the two-sided ``p_value``. That is
        exact for up to 33 pairs with no ties.

    Raises:
        InputError: The samples are not complete pairs of finite numbers, or one has no spread.

    Examples:
        >>> test = jssr.kendall_tau(strength=[1, 2, 3, 4], stress=[2, 3, 5, 9])
        >>> round(test.tau, 4), round(test.p_value, 4)  # 2 of the 24 orders
        (1.0, 0.0833)
    """
    from scipy.stats import kendalltau

    check_masks(strength, stress)
    labels, values = ("strength", "stress"), []
    data = as_rows(dict(zip(labels, (strength, stress), strict=True)), False)
    check_pairs(data)
    for label, rows in zip(labels, data, strict=True):
        check_values(label, rows)
        if not uncensored(rows.terms):
            raise InputError(
                f"{label}: Kendall's tau needs complete pairs. Use jssr.likelihood_ratio_test on "
                "fits with and without a copula."
            )
        values.append(rows.terms.x[rows.terms.present])
        if not np.ptp(values[-1]):
            raise InputError(f"{label}: the values are all equal, so they have no ranks.")
    test = kendalltau(*values)
    return KendallTau(float(test.statistic), float(test.pvalue))

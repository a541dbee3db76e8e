"""Delayed entry, and counts of intervals.

``delayed_entry.json`` holds a Weibull fit by SciPy's optimiser.
"""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._inference.empirical import empirical_cdf
from jssr._samples.drawing import draw_rows, resampling_of, scheme_of
from jssr._samples.observed.entry import units_of
from jssr._samples.rows import rows_of, within_support

CASE = json.loads((Path(__file__).parent / "delayed_entry.json").read_text())
SAMPLE = jssr.Censored(CASE["values"], right=CASE["right"], entry=CASE["entry"])
COUNT = 4000


def test_the_reference_fit():
    fit = jssr.fit_distribution(jssr.Weibull(), SAMPLE)
    assert dict(fit.params) == pytest.approx(CASE["params"], rel=1e-6)
    assert fit.loglik == pytest.approx(CASE["loglik"], rel=1e-10)
    assert SAMPLE.units == 25
    assert fit.bic == pytest.approx(2 * np.log(25) - 2 * CASE["loglik"])


def test_an_exponential_mean_is_the_exposure_for_each_failure():
    x, right = np.array([2.0, 3.0, 5.0, 4.0]), [False, False, True, False]
    entries = [[0, 1, 2, 4], [-np.inf, -3, 0, 0], [1.5] * 4]
    batch = jssr.Censored([x] * 3, right=right, entry=entries)
    fits = jssr.fit_many(
        jssr.Model(jssr.Exponential(), jssr.Exponential(1.0)), strength=batch, stress=None
    )
    assert fits.params["strength.scale"] == pytest.approx(np.array([7, 14, 8]) / 3)
    counted = jssr.Censored([2, 3], entry=1.5, counts=[2, 1])
    assert counted.entry.tolist() == [1.5] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": [0, 3]}, "value 2 has the entry 3"),
        ({"entry": [0, None]}, "the entry nan"),
        ({"entry": [0, 0, 0]}, "3 entries"),
        ({"entry": 0, "left": [True, False]}, "right censoring only"),
        ({"entry": 0, "design": jssr.TypeI(2, 3.0)}, "cannot come from"),
        ({"entry": 0, "design": jssr.DelayedEntry([0, 0.5])}, "entries differ"),
        ({"entry": 0, "design": jssr.DelayedEntry([0, 0], 1.5)}, "times of censoring"),
        ({"design": jssr.DelayedEntry([0, 0])}, "cannot come from"),
    ],
)
def test_bad_entries_are_refused(options, message):
    with pytest.raises(jssr.InputError, match=message):
        jssr.fit_distribution(jssr.Exponential(), jssr.Censored([1, 2], **options))


def test_a_fault_has_the_index_of_its_unit():
    with pytest.raises(jssr.InputError, match="at index 2 is infinite"):
        jssr.fit_distribution(jssr.Exponential(), jssr.Censored([1, 2, np.inf], entry=0.5))


def test_the_product_limit_estimate_counts_units_from_their_entry():
    sample = jssr.Censored([2, 3, 4, 5, 6], right=[0, 0, 1, 0, 0], entry=[1, 1, 1, 2, 4.5])
    with pytest.warns(jssr.JssrWarning, match="earliest entry, 1"):
        steps = empirical_cdf(rows_of(sample), 0.0)
    assert steps.x.tolist() == [2, 3, 5, 6]
    assert steps.cdf == pytest.approx(1 - np.cumprod([2 / 3, 2 / 3, 1 / 2, 0]))


def redrawn(sample, drawable_of=scheme_of):
    rows = rows_of(sample)
    scheme = drawable_of("x", rows.with_terms(within_support(rows.terms, 0.0, np.inf)))
    source = jax.tree.map(np.atleast_1d, jssr.Exponential(2.0))
    owners, paths = np.zeros(COUNT, int), np.arange(COUNT)[:, None]
    terms = draw_rows(scheme, source, owners, np.zeros(2, np.uint32), paths)
    return [array[:, : len(sample)] for array in units_of(terms)]


@pytest.mark.parametrize(
    ("values", "chances"),
    [
        ([1, 4, 4, 3], np.exp(-np.array([4, 3, 2, 1.5]) / 2)),  # at one age
        ([1, 3, 4, 3], np.exp([-1, -1, -1, -1])),  # after one follow-up
        # Of two units at risk at 1.5, one is censored; then the last one left, at 4.
        ([1.8, 1.5, 4, 3], [*(np.exp([[-0.75, -2], [-0.25, -1.5]]).mean(1)), *np.exp([-1, -0.75])]),
    ],
)
def test_the_bootstrap_keeps_the_entries_and_reads_the_censoring(values, chances):
    x, _, censored, entry = redrawn(jssr.Censored(values, right=[0, 1, 1, 0], entry=[0, 1, 2, 2.5]))
    assert np.all(entry == [-np.inf, 1, 2, 2.5])
    assert np.all(x > entry)
    assert np.all(np.abs(censored.mean(0) - chances) < 4 * stats.sem(censored))


def test_a_unit_is_resampled_with_its_entry():
    x, _, censored, entry = redrawn(
        jssr.Censored([2, 3, 5], right=[0, 1, 0], entry=[0, 1, 4]), resampling_of
    )
    units, counts = np.unique(
        np.stack([x, censored, entry], -1).reshape(-1, 3), False, False, True, 0
    )
    assert units.tolist() == [[2, 0, -np.inf], [3, 1, 1], [5, 0, 4]]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_counts_repeat_the_intervals():
    sample = jssr.IntervalCensored([0, 1, 2, 3], [1, 2, 3, np.inf], counts=[2, 0, 3, 1])
    cells = np.diff(stats.expon.cdf([0, 1, 2, 3, np.inf]))
    loglik = jssr.log_likelihood(jssr.Exponential(1.0), sample)
    assert loglik == pytest.approx(np.log(cells) @ [2, 0, 3, 1])
    with pytest.raises(jssr.InputError, match="IntervalCensored: counts holds 0.5"):
        jssr.IntervalCensored([0, 1], [1, 2], counts=[1, 0.5])


def test_a_finite_population_gives_only_units_that_outlive_their_entry():
    drawn = jssr.DelayedEntry([0, 2, 3]).sample(0, [1.0, 2.0, 3.0], replicates=50).values
    assert [set(column.tolist()) for column in drawn.T[:2]] == [{1, 2, 3}, {3}]
    assert np.isnan(drawn[:, 2]).all()

"""First failures, hybrids, k-records, record ranked sets, censored ranks and pooled blocks."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jssr
from jssr._files.spec import parse
from jssr._inference.empirical import empirical_cdf
from jssr._numerics.random import key_of
from jssr._samples.drawing import draw_rows, resampling_of, scheme_of
from jssr._samples.inputs import as_rows
from jssr._samples.terms import partial_sum
from tests.cases import EXPONENTIALS

X = np.array([0.4, 1.1, 2.3])
TRUTH, PEER = jssr.Exponential(2.0), stats.expon(scale=2.0)
ADAPTIVE = jssr.AdaptiveProgressiveHybrid([1, 2, 1], 1.0)
HYBRID = jssr.ProgressiveHybrid([1, 0, 2, 1], 2.5)
GENERALISED = jssr.GeneralizedProgressiveHybrid([1, 0, 2, 1], 1.0, 3)
PROGRESSIVE = jssr.Progressive(X, [1, 0, 2])
CENSORED_RANKS = jssr.Ranked([0.4, 2.3, 2.3, 1], [1, 3, 4, 4], 5, right=[0, 1, 1, 0])
WORDS = np.zeros(2, np.uint32)


def rows(sample):
    return as_rows({"x": sample}, False)[0]


def test_a_pooled_likelihood_is_the_sum_of_the_textbook_ones():
    f, below, above = PEER.logpdf(X), PEER.logcdf(X), PEER.logsf(X)
    blocks = [
        (X, f.sum()),
        (jssr.Progressive(X, [1, 0, 2], group_size=3), f.sum() + above @ [5, 2, 8]),
        (jssr.Records(X, k=3), (f - above).sum() + 3 * above[-1]),
        (jssr.Records(X[::-1], k=2, lower=True), (f - below).sum() + 2 * below[0]),
        (jssr.RankedRecords(X), f.sum() + np.log(-above) @ [0, 1, 2]),
        (jssr.RankedRecords(X, [4, 1, 2], lower=True), f.sum() + np.log(-below) @ [3, 0, 1]),
        (
            jssr.Ranked(X, [2, 1, 7], [3, 4, 9], right=[0, 1, 1]),
            f[0] + below[0] + above[0] + stats.binom.logcdf([0, 6], [4, 9], PEER.cdf(X[1:])).sum(),
        ),
        (jssr.Censored(X, entry=X / 2), f.sum() - above.sum() / 2),
        (HYBRID.observed(X), f.sum() + above @ [1, 0, 2] + 2 * PEER.logsf(2.5)),
        (GENERALISED.observed(X), f.sum() + above @ [1, 0, 4]),
        (ADAPTIVE.observed(X), f.sum() + above @ [1, 0, 3]),
    ]
    pooled = jssr.Pooled([sample for sample, _ in blocks])
    expected = sum(value for _, value in blocks)
    assert jssr.log_likelihood(TRUTH, pooled) == pytest.approx(expected, rel=1e-13)
    assert pooled.units == 3 + 18 + 5 + 4 + 3 + 3 + 3 + 3 + 8 + 8 + 7


def test_the_sum_behind_a_censored_rank_has_three_derivatives():
    exact = np.polynomial.Polynomial(special.comb(2 + np.arange(5), np.arange(5)))
    third = jax.jit(jax.jacfwd(jax.grad(jax.grad(lambda p: partial_sum(p, 3.0, 4.0)))))
    assert third(0.3) == pytest.approx(exact.deriv(3)(0.3))


@pytest.mark.parametrize(
    ("sample", "allowed"),
    [
        (jssr.Progressive(X, [1, 0, 2], group_size=2), "continuous gamma ordered"),
        (jssr.Progressive(X, [0, 0, 0], group_size=2), "continuous gamma ordered"),
        (HYBRID.observed(X), "ordered"),
        (GENERALISED.observed(X), "ordered"),
        (ADAPTIVE.observed(X), "gamma ordered"),
        (jssr.Records(X, k=2), "continuous gamma"),
        (jssr.Records(X[::-1], k=2, lower=True), "continuous"),
        (jssr.RankedRecords(X), "continuous"),
        (CENSORED_RANKS, "independent"),
        (jssr.Censored(X, entry=0.2), "independent"),
        (jssr.Pooled([X, X]), "continuous gamma ordered independent representative"),
        (jssr.Pooled([X, PROGRESSIVE]), "continuous gamma ordered"),
        (jssr.Pooled([X, jssr.Pooled([HYBRID.observed(X)])]), "ordered"),
        (jssr.Pooled([X, jssr.Records(X)]), "continuous gamma"),
        (jssr.Pooled([X, jssr.RankedRecords(X)]), "continuous"),
        (jssr.Pooled([X, jssr.Censored(X, entry=0.2)]), "independent"),
    ],
)
def test_what_each_kind_allows(sample, allowed):
    batch = rows(sample)
    answers = {
        "continuous": batch.continuous,
        "gamma": batch.has_gamma_time_on_test,
        "ordered": not batch.unordered,
        "independent": batch.independent,
        "representative": batch.representative,
    }
    assert {name for name, answer in answers.items() if answer} == set(allowed.split())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jssr.Progressive(X, [0, 0, 0], group_size=0), "group_size"),
        (lambda: jssr.Records(X, k=1.5), "Records: k"),
        (lambda: jssr.RankedRecords(X, [0, 1, 2]), "ranks holds 0"),
        (lambda: jssr.RankedSets([1, 4], 3), "rank 4 exceeds"),
        (lambda: jssr.RankedSets([1, 2], [3, 3, 3]), "a list as long"),
        (lambda: jssr.RSS(501, 1, time=1.0), "500 units"),
        (lambda: jssr.GeneralizedProgressiveHybrid([1, 1], 1.0, 3), "exceeds the 2"),
        (lambda: HYBRID.observed([1, 2, 3]), "0 to 2 of these failures, not 3"),
        (lambda: GENERALISED.observed([1, 2]), "3 of these failures, not 2"),
        (lambda: ADAPTIVE.observed([2, 1, 3]), "increasing order"),
        (lambda: jssr.Progressive(X, [1, 2, 1], design=ADAPTIVE), "removals.* differ"),
        (lambda: jssr.Censored([1] * 8, right=[0] + [1] * 7, design=HYBRID), "stopping time"),
        (lambda: jssr.Records(X, design=jssr.UpperRecords(3, k=2)), "cannot come from"),
        (lambda: jssr.RankedRecords(X, design=jssr.RecordRSS(3, lower=True)), "direction"),
        (lambda: jssr.Ranked(X, [1, 2, 3], 3, design=jssr.RSS(3, 1, time=9)), "cannot come from"),
        (
            lambda: jssr.Ranked(X, [1, 2, 3], 3, right=[0, 0, 1], design=jssr.RSS(3, 1, time=9)),
            "time limits",
        ),
        (lambda: jssr.Pooled([]), "one or more samples"),
        (lambda: jssr.Pooled(list(X)), "block 0 must be a sample"),
        (lambda: jssr.Pooled([X, [X, X]]), "batches of the same length"),
        (lambda: jssr.Pooled([X, jssr.Records(X[::-1])]), "block 1: the value 1.1 is out of order"),
        (lambda: jssr.Pooled([X], design=jssr.Blocks([jssr.SRS(4)])), "block 0: the sample has 3"),
        (lambda: jssr.Pooled([X], design=jssr.Blocks([jssr.SRS(3)] * 2)), "1 blocks"),
        (lambda: jssr.Complete(X, design=jssr.Blocks([jssr.SRS(3)])), "cannot come from"),
        (lambda: jssr.Blocks([X]), "list of designs"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(jssr.InputError, match=message):
        rows(make())


def test_one_bad_row_of_a_pooled_batch_fails_alone():
    batch = jssr.Pooled([[X, X], jssr.Records([X, X[::-1]])])
    with pytest.warns(jssr.ConvergenceWarning, match="row 1.*rules of its block"):
        fits = jssr.fit_many(EXPONENTIALS, strength=batch, stress=[X, X])
    assert list(fits.status) == ["converged", "invalid"]
    assert fits.params["strength.scale"][0] == pytest.approx((X.sum() + X[-1]) / 6)


@pytest.mark.parametrize(
    "design",
    [
        jssr.ProgressiveFirstFailure([1, 0], 3),
        jssr.Blocks([GENERALISED, ADAPTIVE, jssr.LowerRecords(2, k=3), jssr.RecordRSS(2, 3)]),
        jssr.RankedSets([1, 2], [2, 3], 4, time=1.5),
        jssr.DelayedEntry([0, 1], [2, 3]),
    ],
    ids=repr,
)
def test_a_design_is_read_from_its_text(design):
    assert parse("design", repr(design)) == design


def test_model_free_estimates_allow_for_the_ranks():
    def cdf(sample):
        return empirical_cdf(rows(sample), 0.0).cdf

    levels = np.array([1, 2, 3]) / 4
    assert cdf(jssr.Records(X, k=2)) == pytest.approx(-np.expm1([-0.5, -1, -1.5]))
    maxima = jssr.Ranked([*X, 3], [3] * 4, 3, right=[0, 0, 0, 1])
    assert cdf(maxima) == pytest.approx(levels ** (1 / 3), rel=1e-4)
    hazards = stats.gamma.ppf([*levels, 1], 2)
    seconds = [*X, 3], [2] * 4
    assert cdf(jssr.RankedRecords(*seconds)) == pytest.approx(-np.expm1(-hazards), rel=1e-4)
    lower = cdf(jssr.RankedRecords(*seconds, lower=True))
    assert lower == pytest.approx([*np.exp(-hazards[2::-1]), 1], rel=1e-4)
    with pytest.raises(jssr.InputError, match="unseen records"):
        cdf(jssr.Pooled([X, jssr.RankedRecords(X)]))


def redrawn(sample, drawable_of=scheme_of, count=2000):
    source, paths = jax.tree.map(np.atleast_1d, TRUTH), np.arange(count)[:, None]
    return draw_rows(drawable_of("x", rows(sample)), source, np.zeros(count, int), WORDS, paths)


def test_a_bootstrap_runs_each_block_again_by_its_own_design():
    sample = jssr.Pooled([jssr.Pooled([PROGRESSIVE, jssr.Records(X, k=2)]), ADAPTIVE.observed(X)])
    terms = redrawn(sample)
    times = ((terms.density + terms.above) * terms.x)[:, :9].reshape(-1, 3, 3).sum(2)
    assert stats.kstest(times, stats.gamma(3, scale=2).cdf).pvalue.min() > 1e-3
    assert stats.kstest(times.sum(1), stats.gamma(9, scale=2).cdf).pvalue > 1e-3
    assert terms.above[:, 6].mean() == pytest.approx(1 - PEER.sf(1) ** 7, abs=0.015)
    scheme = jax.tree.map(lambda leaf: leaf[0], scheme_of("x", rows(jssr.Pooled([PROGRESSIVE]))))
    traced = jax.jit(lambda scheme: scheme.draw(key_of(WORDS, np.array([5])), TRUTH))(scheme)
    np.testing.assert_allclose(traced.x[:3], terms.x[5, :3])


def test_censored_ranks_are_drawn_again_with_the_time_that_the_data_show():
    terms = redrawn(CENSORED_RANKS)
    censored = 1 - terms.density[:, :4]
    chances = stats.binom.cdf([0, 2, 3, 3], 5, PEER.cdf(2.3))
    assert censored.mean(0) == pytest.approx(chances, abs=0.03)
    assert set(terms.x[:, :4][censored > 0]) == {2.3}


def test_resampling_keeps_to_blocks_and_ranks():
    ranked = jssr.Ranked([5, 6, 7, 8], [1, 2, 1, 2], 2, right=[0, 0, 1, 1])
    x = redrawn(jssr.Pooled([X, ranked]), resampling_of, 200).x
    assert [set(part.ravel()) for part in np.split(x, [3, 5, 7], 1)[:3]] == [set(X), {6, 8}, {5, 7}]


def test_a_study_of_blocks_has_the_exact_distribution():
    design = jssr.Blocks([jssr.ProgressiveFirstFailure([1, 0, 2], 2), jssr.UpperRecords(2, k=3)])
    study = jssr.Study(
        EXPONENTIALS, truths=[(TRUTH, TRUTH)], designs=[(design, design)], replicates=1000
    )
    row = study.run().table.iloc[0]
    assert row.n_strength == 12 + 4
    assert row.mse == pytest.approx(stats.beta(5, 5).var(), rel=0.15)
    replay = study.replay(3)
    assert [type(block) for block in replay.strength.samples] == [jssr.Progressive, jssr.Records]


@pytest.mark.parametrize(
    "sample",
    [
        HYBRID.observed(X),
        ADAPTIVE.observed(X),
        CENSORED_RANKS,
        jssr.RankedRecords(X),
        jssr.Censored(X, entry=0),
        jssr.Pooled([X, X]),
    ],
)
def test_they_are_not_taken_for_pairs(sample):
    model = jssr.Model(jssr.Exponential(), jssr.Exponential(), copula=jssr.ClaytonCopula())
    with pytest.raises(jssr.InputError, match="cannot be paired"):
        jssr.fit(model, strength=sample, stress=sample)

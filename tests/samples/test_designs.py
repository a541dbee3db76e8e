"""Each design against the experiment carried out literally, unit by unit."""

import jax
import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._samples.designs.base import check_design
from jssr._samples.drawing import draw_rows, scheme_of
from jssr._samples.rows import rows_of, within_support
from jssr._samples.terms import log_likelihood

TRUTH = jssr.Weibull(1.5, 2.0)
PEER = stats.weibull_min(1.5, scale=2.0)
REPLICATES = 3000


def units(rng, size):
    return 2.0 * rng.weibull(1.5, size)


def ranked(size, ranks, correlation=1.0):
    def experiment(rng):
        sets = units(rng, (len(ranks), size))
        judged = correlation * stats.norm._ppf(1 - np.exp(-((sets / 2) ** 1.5))) + np.sqrt(
            1 - correlation**2
        ) * rng.normal(size=sets.shape)
        return [
            row[np.argsort(by)[rank - 1]] for row, by, rank in zip(sets, judged, ranks, strict=True)
        ]

    return experiment


def progressive(removed):
    def experiment(rng):
        alive, failures = np.sort(units(rng, len(removed) + sum(removed))), []
        for count in removed:
            failures.append(alive[0])
            alive = np.delete(alive[1:], rng.choice(len(alive) - 1, count, replace=False))
        return failures

    return experiment


def stopped(size, rule):
    def experiment(rng):
        x = np.sort(units(rng, size))
        return [*np.minimum(x, rule(x)), np.sum(x > rule(x))]

    return experiment


def records(sign):
    def experiment(rng):
        x = sign * units(rng, 4000)
        found = np.unique(np.maximum.accumulate(x))[:3]
        return sign * np.pad(found, (0, 3 - len(found)), "edge")

    return experiment


def inspected(rng):
    return np.array([1.0, 2.0, 3.0, 99.0])[np.searchsorted([1, 2, 3], units(rng, 4))]


def first_failures(removed, k):
    def experiment(rng):
        groups, failures = list(units(rng, (len(removed) + sum(removed), k))), []
        for count in removed:
            failures.append(groups.pop(np.argmin(np.min(groups, 1))).min())
            groups = [groups[n] for n in rng.permutation(len(groups))[count:]]
        return failures

    return experiment


def progressive_hybrid(removed, time, least=0):
    def experiment(rng):
        alive, values, stop = np.sort(units(rng, len(removed) + sum(removed))), [], time
        censored = len(alive)
        for done, count in enumerate(removed):
            if done >= least and alive[0] > time:
                break
            stop, censored = max(alive[0], time), censored - 1
            values += [alive[0]] * (1 + count)
            alive = np.delete(alive[1:], rng.choice(len(alive) - 1, count, replace=False))
        return [*values, *[stop] * len(alive), censored]

    return experiment


def adaptive(removed, time):
    def experiment(rng):
        alive, failures = np.sort(units(rng, len(removed) + sum(removed))), []
        for count in removed:
            failures.append(alive[0])
            made = count * (alive[0] < time)
            alive = np.delete(alive[1:], rng.choice(len(alive) - 1, made, replace=False))
        return failures

    return experiment


def k_records(sign, k):
    def experiment(rng):
        x, found = sign * units(rng, 300), []
        top = np.sort(x[:k])
        for _ in range(3):
            found.append(top[0])
            later = x[k:][x[k:] > top[0]]
            top, x = np.sort([*top[1:], *later[:1], top[0]])[-k:], np.append(top, later[1:])
        return sign * np.array(found)

    return experiment


def last_records(sign):
    def record(rng, rank):
        best = units(rng, 1)[0]
        for _ in range(rank - 1):
            for length in (20, 400, 8000):  # a longer wait is too rare to matter
                if len(better := (x := units(rng, length))[sign * x > sign * best]):
                    best = better[0]
                    break
        return best

    return lambda rng: [record(rng, rank) for rank in (1, 2, 3)]


def moving_extremes(rng):
    return [units(rng, size).max() for size in (1, 2, 4) * 2]


def censored_at(times, experiment):
    def censored(rng):
        x = np.array(experiment(rng))
        return [*np.minimum(x, times), np.sum(x > times)]

    return censored


def survivors(rng):
    candidates = units(rng, (3, 60))
    return [row[row > entry][0] for row, entry in zip(candidates, [0, 1, 2], strict=True)]


def in_blocks(*experiments):
    return lambda rng: np.concatenate([experiment(rng) for experiment in experiments])


EXPERIMENTS = {
    jssr.SRS(3): lambda rng: units(rng, 3),
    jssr.RSS(3, 2): ranked(3, [1, 2, 3] * 2),
    jssr.RSS(3, 1, correlation=0.6): ranked(3, [1, 2, 3], 0.6),
    jssr.PRSS(6, 1, 0.3): ranked(6, [2, 2, 2, 5, 5, 5]),
    jssr.PRSS(7, 1, 0.25): ranked(7, [2, 2, 2, 4, 6, 6, 6]),
    jssr.MedianRSS(4, 1): ranked(4, [2, 2, 3, 3]),
    jssr.MedianRSS(3, 1): ranked(3, [2, 2, 2]),
    jssr.ExtremeRSS(4, 1): ranked(4, [1, 1, 4, 4]),
    jssr.ExtremeRSS(5, 1): ranked(5, [1, 1, 3, 5, 5]),
    jssr.TypeII(9, 4): lambda rng: np.sort(units(rng, 9))[:4],
    jssr.ProgressiveTypeII([3, 0, 2, 1]): progressive([3, 0, 2, 1]),
    jssr.TypeI(6, 1.8): stopped(6, lambda x: 1.8),
    jssr.Hybrid(6, 3, 1.5): stopped(6, lambda x: min(1.5, x[2])),
    jssr.Hybrid(6, 3, 1.5, stop="last"): stopped(6, lambda x: max(1.5, x[2])),
    jssr.UpperRecords(3): records(1),
    jssr.LowerRecords(3): records(-1),
    jssr.Inspection(4, [1, 2, 3]): inspected,
    jssr.ProgressiveFirstFailure([2, 0, 1], 3): first_failures([2, 0, 1], 3),
    jssr.ProgressiveHybrid([2, 0, 1], 1.5): progressive_hybrid([2, 0, 1], 1.5),
    jssr.GeneralizedProgressiveHybrid([1, 2, 0, 1], 1.0, 2): progressive_hybrid([1, 2, 0, 1], 1, 2),
    jssr.AdaptiveProgressiveHybrid([1, 3, 2, 0], 0.7): adaptive([1, 3, 2, 0], 0.7),
    jssr.UpperRecords(3, k=2): k_records(1, 2),
    jssr.LowerRecords(3, k=3): k_records(-1, 3),
    jssr.RecordRSS(3): last_records(1),
    jssr.RecordRSS(3, lower=True): last_records(-1),
    jssr.RankedSets([1, 2, 4], [1, 2, 4], 2): moving_extremes,
    jssr.RankedSets([1, 4, 3], 5, time=1.8): censored_at(1.8, ranked(5, [1, 4, 3])),
    jssr.DelayedEntry([0, 1, 2], [1.5, np.inf, 3]): censored_at([1.5, np.inf, 3], survivors),
    jssr.Blocks([jssr.ProgressiveTypeII([2, 1]), jssr.RSS(2, 1)]): in_blocks(
        progressive([2, 1]), ranked(2, [1, 2])
    ),
}


def columns(sample):
    if isinstance(sample, jssr.Pooled):
        return np.hstack([columns(block) for block in sample.samples])
    if getattr(sample, "right", None) is not None:
        return np.column_stack([sample.values, sample.right.sum(1)])
    if isinstance(sample, jssr.IntervalCensored):
        return np.minimum(np.asarray(sample.upper), 99.0)
    return np.asarray(getattr(sample, "values", sample))


def assert_alike(ours, literal):
    """Each column, and the spread between the first and the last, has the same distribution."""
    ours, literal = (np.column_stack([a, a[:, -1] - a[:, 0]]) for a in (ours, literal))
    assert stats.ks_2samp(ours, literal, method="asymp").pvalue.min() > 2e-4


@pytest.mark.parametrize("design", EXPERIMENTS, ids=repr)
def test_the_sampler_matches_the_literal_experiment(design):
    rng = np.random.default_rng(0)
    literal = np.array([EXPERIMENTS[design](rng) for _ in range(REPLICATES)])
    assert_alike(columns(design.sample(1, TRUTH, replicates=REPLICATES)), literal)


def batch(design):
    sample = design.sample(1, TRUTH, replicates=REPLICATES)
    rows = rows_of(jssr.Complete(sample) if isinstance(design, jssr.SRS) else sample)
    check_design("x", rows)
    return rows.with_terms(within_support(rows.terms, 0.0, np.inf))


scores = jax.jit(
    jax.vmap(jax.grad(lambda dist, terms: log_likelihood(dist, terms, False)), (None, 0))
)


@pytest.mark.parametrize(
    "design", [d for d in EXPERIMENTS if getattr(d, "correlation", 1) == 1], ids=repr
)
def test_the_score_has_mean_zero_and_the_expected_information_as_its_variance(design):
    score = np.column_stack(jax.tree.leaves(scores(TRUTH, batch(design).terms)))
    products = score[:, :, None] * score[:, None, :]
    for values, expected in ((score, 0.0), (products, jssr.fisher_information(TRUTH, design))):
        assert np.all(np.abs(values.mean(0) - expected) < 4 * stats.sem(values))


@pytest.mark.parametrize(
    ("design", "failures"),
    [
        (jssr.SRS(7), 7),
        (jssr.TypeII(400, 150), 150),
        (jssr.ProgressiveTypeII([5, 0, 9]), 3),
        (jssr.UpperRecords(40), 40),
        (jssr.UpperRecords(9, k=4), 9),
        (jssr.RecordRSS(10), 55),
        (jssr.AdaptiveProgressiveHybrid([5, 0, 9, 2], 0.2), 4),
        (jssr.GeneralizedProgressiveHybrid([5, 0, 9], 0.2, 3), 3),
        (jssr.DelayedEntry([0, 1, 4], 5.0), -np.expm1([-2.5, -2, -0.5]).sum()),
        (jssr.RankedSets([1], 4, 3, time=1.0), 3 * -np.expm1(-2)),
        (jssr.Blocks([jssr.TypeII(9, 4), jssr.UpperRecords(3)]), 7),
        # One look at a unit, when its cumulative hazard is 1, is worth 1 / (e - 1) failures.
        (jssr.Blocks([jssr.Inspection(5, [2.0]), jssr.TypeII(9, 4)]), 4 + 5 / np.expm1(1)),
        (
            jssr.ProgressiveHybrid([0, 0, 0, 6], 1.0),
            stats.binom(10, -np.expm1(-0.5)).expect(lambda d: np.minimum(d, 4)),
        ),
        (jssr.TypeI(10, 1.0), 10 * -np.expm1(-0.5)),
        (
            jssr.Hybrid(10, 4, 1.0),
            stats.binom(10, -np.expm1(-0.5)).expect(lambda d: np.minimum(d, 4)),
        ),
        (
            jssr.Hybrid(10, 4, 1.0, stop="last"),
            stats.binom(10, -np.expm1(-0.5)).expect(lambda d: np.maximum(d, 4)),
        ),
    ],
    ids=repr,
)
def test_exponential_information_is_the_expected_number_of_failures(design, failures):
    assert jssr.fisher_information(jssr.Exponential(2.0), design)[0, 0] == pytest.approx(
        failures / 4, rel=1e-8
    )


def test_ranking_gains_what_stokes_found_for_a_normal_mean():
    information = jssr.fisher_information(jssr.Normal(0, 1), jssr.RSS(5, 2), params=["loc"])
    assert information[0, 0] == pytest.approx(10 * (1 + 4 * 0.4805), rel=1e-4)


def test_ranked_sets_from_a_finite_population():
    population, rng = np.array([5.0, 1.0, 2.0, 2.0, 9.0]), np.random.default_rng(0)
    literal = np.einsum("nii->ni", np.sort(rng.choice(population, (REPLICATES, 3, 3))))
    assert_alike(columns(jssr.RSS(3, 1).sample(0, population, replicates=REPLICATES)), literal)


def test_a_sampler_runs_under_jit_and_vmap_with_traced_parameters():
    design, key = jssr.Hybrid(6, 3, 1.5), jax.random.key(3)
    draws = jax.jit(jax.vmap(lambda scale: design.sample(key, jssr.Weibull(1.5, scale))))(
        np.array([2.0, 0.1])
    )
    np.testing.assert_allclose(draws[0].values, design.sample(key, TRUTH).values)
    assert draws[1].right.sum() == 3


def redrawn(sample):
    owners, paths = np.zeros(REPLICATES, int), np.arange(REPLICATES)[:, None]
    source = jax.tree.map(np.atleast_1d, TRUTH)
    return draw_rows(scheme_of("x", rows_of(sample)), source, owners, np.zeros(2, np.uint32), paths)


def test_the_experiment_is_read_from_the_pattern_of_censoring():
    right = [False, False, True, True]
    type_one = redrawn(jssr.Censored([0.5, 1, 1.8, 1.8], right=right))
    assert set(type_one.x[type_one.above > 0]) == {1.8}
    assert type_one.above.sum(1).mean() == pytest.approx(4 * PEER.sf(1.8), rel=0.05)
    assert np.all(redrawn(jssr.Censored([0.5, 1, 1, 1], right=right)).above.sum(1) == 2)
    # Kaplan-Meier for the censoring: a third of the units at 0.8, and the rest at 2.5.
    scattered = redrawn(jssr.Censored([0.5, 1, 0.8, 2.5], right=right))
    counts = [np.sum(scattered.above * (scattered.x == time)) / REPLICATES for time in (0.8, 2.5)]
    assert counts == pytest.approx([4 / 3 * PEER.sf(0.8), 8 / 3 * PEER.sf(2.5)], rel=0.05)
    limited = redrawn(jssr.Censored([2, 3, 1, 1], left=right))
    assert limited.below.sum(1).mean() == pytest.approx(4 * PEER.cdf(1), rel=0.05)

"""A user's designs and samples, against the closed forms for exponential units."""

import json
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jssr
from jssr._samples.rows import rows_of
from tests.cases import EXPONENTIALS
from tests.samples import own
from tests.samples.own import FirstFailure, LeastOfEach, Minima, OwnRanks

STRONG, WEAK = jssr.Exponential(3.0), jssr.Exponential(1.0)
GROUPS = FirstFailure([2, 0, 0, 1, 0, 0, 0, 3], group_size=3)
MINIMA = LeastOfEach(8, 4)
X = np.array([0.9, 0.2, 1.4, 0.5, 0.7, 0.1, 2.1, 0.6])
Y = np.array([0.3, 0.1, 0.2, 0.6, 0.05, 0.4, 0.15, 0.25])
#: With 8 failures a side, the estimated ratio of the scales is the true one times this.
RATIO = stats.f(16, 16)
# These tests see only the least of many units.
pytestmark = pytest.mark.filterwarnings("ignore::jssr.ExtrapolationWarning")


def study(design, **options):
    options = {"truths": [(STRONG, WEAK)], "replicates": 8} | options
    return jssr.Study(EXPONENTIALS, designs=[(design, design)], **options)


def test_a_subclass_is_told_which_hook_it_lacks():
    for base, hook in ((jssr.Design, "draw"), (jssr.Sample, "terms")):
        with pytest.raises(TypeError, match=f"Mine.*{hook}"):
            type("Mine", (base,), {})()


def test_own_design_under_jit_and_vmap():
    key, scales = jax.random.key(1), np.array([3.0, 6.0])
    both = jax.jit(jax.vmap(lambda scale: GROUPS.sample(key, jssr.Exponential(scale))))(scales)
    np.testing.assert_allclose(both[0].values, GROUPS.sample(key, STRONG).values)
    np.testing.assert_allclose(both.values[1], 2 * both.values[0])
    assert both.design is GROUPS
    assert list(both.units) == [42, 42]


def test_own_design_from_a_finite_population():
    drawn = MINIMA.sample(0, [1.0, 2.0, 3.0], replicates=2000).values
    shares = [np.mean(drawn == value) for value in (1, 2, 3)]
    assert shares == pytest.approx([65 / 81, 15 / 81, 1 / 81], abs=0.012)

    class Weighted(jssr.Design):
        def draw(self, key, dist):
            return dist.pdf(dist.sample(key, 3))

    with pytest.raises(jssr.InputError, match="finite population, which has no pdf"):
        Weighted().sample(0, [1.0, 2.0])


def test_own_sample_in_a_fit_and_in_both_forms_of_batch():
    fit = jssr.fit(EXPONENTIALS, strength=Minima(list(X), 4), stress=Minima(Y, 2))
    expected = 4 * X.mean() / (4 * X.mean() + 2 * Y.mean())
    assert fit.reliability() == pytest.approx(expected, rel=1e-8)
    assert "8 values of 32 units (Minima)" in str(fit)
    many = jssr.fit_many(
        EXPONENTIALS, strength=Minima([X, X], 4), stress=[Minima(Y, 2), Minima(Y[:5], 3)]
    )
    second = 4 * X.mean() / (4 * X.mean() + 3 * Y[:5].mean())
    assert many.reliability() == pytest.approx([expected, second], rel=1e-8)


def test_terms_that_are_written_for_one_data_set_serve_a_batch():
    @dataclass(frozen=True)
    class Stopped(jssr.Sample):
        values: list
        seen: list

        def terms(self):
            last = jnp.zeros(len(self.values)).at[-1].set(5)
            return jssr.Terms(self.values, self.seen, above=last)

        @property
        def units(self):
            return len(self.values) + 100

    values = np.stack([X, 2 * X])
    values[:, 0] = np.nan  # has no weight
    sample = Stopped(values, [0] + [1] * 7)
    fits = jssr.fit_many(EXPONENTIALS, strength=sample, stress=sample)
    scale = (X[1:].sum() + 5 * X[-1]) / 7
    assert fits.params["strength.scale"] == pytest.approx([scale, 2 * scale], rel=1e-8)
    assert "7 values of 108 units" in str(fits[1])


def test_counts_and_conditions_are_not_taken_for_observations():
    @dataclass(frozen=True)
    class LateEntry(jssr.Sample):
        values: list
        entry: list
        count: int

        def terms(self):
            failed = np.repeat([0, self.count], len(self.values))
            return jssr.Terms(
                jnp.append(self.entry, self.values), failed, above=failed - self.count
            )

    fit = jssr.fit_distribution(jssr.Exponential(), LateEntry(X + Y, Y, count=3))
    # An exponential forgets the entry.
    loglik = 3 * stats.expon(scale=X.mean()).logpdf(X).sum()
    assert fit.bic == pytest.approx(np.log(24) - 2 * loglik)
    assert "24 values (LateEntry)" in str(fit)


@pytest.mark.parametrize("design", [GROUPS, MINIMA], ids=repr)
def test_the_parametric_bootstrap_repeats_the_design(design):
    x, y = design.sample(1, STRONG), design.sample(2, WEAK)
    fit = jssr.fit(EXPONENTIALS, strength=x, stress=y)
    odds = fit.reliability() / fit.failure_probability()
    bounds = np.array(fit.interval(method="bootstrap-percentile", resamples=3999))
    assert RATIO.cdf(bounds / (1 - bounds) / odds) == pytest.approx([0.025, 0.975], abs=0.008)


def test_own_designs_in_a_study_and_by_import_path(tmp_path):
    (tmp_path / "study.toml").write_text("""
        model = { strength = "Exponential", stress = "Exponential" }
        replicates = 4000
        [[truths]]
        strength = "Exponential(3)"
        stress = "Exponential(1)"
        [[designs]]
        strength = "tests.samples.own.FirstFailure([2, 0, 0, 1, 0, 0, 0, 3], 3)"
        stress = "tests.samples.own.LeastOfEach(8, 4)"
    """)
    (row,) = jssr.read_study(tmp_path / "study.toml").run().table.itertuples()
    mean = integrate.quad(lambda f: 3 * f / (1 + 3 * f) * RATIO.pdf(f), 0, np.inf)[0]
    assert abs(row.mean - mean) < 3.5 * row.mean_mcse
    assert (row.n_strength, row.n_stress, row.failed) == (42, 32, 0)
    assert row.design_kind == "FirstFailure vs LeastOfEach"


def test_a_study_hands_own_samples_to_a_function_and_bootstraps_them():
    def by_hand(strength, stress):
        assert strength.k == 4
        return strength.values.sum() / (strength.values.sum() + stress.values.sum())

    options = {"intervals": ["bootstrap-percentile"], "resamples": 39}
    one = study(MINIMA, estimators=["mle", by_hand], **options).replay(3)
    assert one.strength.design is MINIMA
    assert list(one.table.estimate) == pytest.approx([by_hand(one.strength, one.stress)] * 2)
    assert one.table.lower[0] < one.table.estimate[0] < one.table.upper[0]


def test_an_edit_reaches_every_draw(monkeypatch):
    fit = jssr.fit(
        EXPONENTIALS, strength=GROUPS.sample(1, STRONG), stress=Minima(Y, 4, design=MINIMA)
    )
    mine = study(GROUPS)

    def draws():
        upper = fit.interval(method="bootstrap-percentile", resamples=39).upper
        first = GROUPS.sample(1, STRONG).values[0], mine.replay(0).strength.values[0]
        return np.array([*first, upper / (1 - upper)])

    before = draws()
    monkeypatch.setitem(own.SETTINGS, "stretch", 2.0)
    assert draws() == pytest.approx(2 * before)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_folder_is_refused_after_an_edit(elsewhere, tmp_path, monkeypatch):
    mine = study(GROUPS)
    first = mine.run(tmp_path).table["mean"][0]
    if elsewhere:
        record = json.loads((tmp_path / "study.json").read_text())
        (tmp_path / "study.json").write_text(json.dumps(record | {"tracer": "other"}))
    assert mine.run(tmp_path).table["mean"][0] == first
    monkeypatch.setitem(own.SETTINGS, "stretch", 2.0)  # of both sides, so R is estimated alike
    reason = "the samples from FirstFailure" if elsewhere else "the code of FirstFailure"
    with pytest.raises(jssr.InputError, match=reason):
        mine.run(tmp_path)


def test_designs_with_one_program_keep_their_own_kinds():
    class Fixed(jssr.Design):
        def __init__(self, lower):
            self.lower = lower

        def draw(self, key, dist):
            return jssr.Records(dist.sample(key, 1), lower=self.lower)

    assert [Fixed(lower).sample(0, WEAK).lower for lower in (True, False)] == [True, False]


def test_what_needs_more_than_the_likelihood_is_refused_by_name():
    data = {"strength": Minima(X, 4), "stress": Minima(Y, 4)}
    fit = jssr.fit(EXPONENTIALS, **data)
    for call in (
        lambda: fit.interval(method="rstar"),
        lambda: fit.interval(method="bca"),
        lambda: fit.interval(method="bca", bootstrap="nonparametric"),
        lambda: jssr.fit(EXPONENTIALS, **data, information="expected").stderr(),
        lambda: jssr.fit(EXPONENTIALS, **data, method="lse"),
        lambda: jssr.umvue(EXPONENTIALS, **data),
        lambda: jssr.mann_whitney(strength=Minima(X, 1), stress=Y),
        lambda: jssr.goodness_of_fit(fit),
        lambda: study(MINIMA, intervals=["rstar"]),
    ):
        with pytest.raises(jssr.InputError, match="Minima"):
            call()
    drawn = {"strength": GROUPS.sample(1, STRONG), "stress": GROUPS.sample(2, WEAK)}
    for call in (
        lambda: jssr.fisher_information(STRONG, GROUPS),
        lambda: jssr.fit(EXPONENTIALS, **drawn, information="expected").stderr(),
    ):
        with pytest.raises(jssr.InputError, match=r"expected information.*FirstFailure"):
            call()


def test_a_class_may_claim_more_and_new_terms_inherit_no_claim():
    class Claiming(Minima):
        independent = True

    def interval(kind, x, y):
        fit = jssr.fit(EXPONENTIALS, strength=kind(x, 2), stress=kind(y, 2))
        return fit.interval(method="bootstrap-percentile", bootstrap="nonparametric", resamples=39)

    def plain(values, k):
        return jssr.Censored(values, right=np.zeros(len(values), bool))

    assert interval(Claiming, X, Y) == pytest.approx(interval(plain, X, Y), rel=1e-7)

    class Doubled(jssr.Progressive):
        def terms(self):
            return jssr.Terms(self.values, 2, above=self.removed)

    sample = Doubled(np.sort(X), [1] * 8)
    with pytest.raises(jssr.InputError, match="Doubled"):
        jssr.umvue(EXPONENTIALS, strength=sample, stress=Y)


def test_terms_from_a_mixin_inherit_no_claim():
    class Twice:
        def terms(self):
            return jssr.Terms(self.values, 2)

    class Mixed(Twice, jssr.Complete):
        pass

    assert not Mixed.independent
    with pytest.raises(jssr.InputError, match="Mixed"):
        jssr.umvue(EXPONENTIALS, strength=Mixed(X), stress=Y)


def test_only_a_subclass_that_keeps_its_terms_keeps_its_traits():
    class Renamed(jssr.Censored):
        pass

    class Restated(Renamed):
        def terms(self):
            return jssr.Terms(self.values, 1)

    class Heir(Restated):
        pass

    rows = rows_of(Renamed(X))
    assert (rows.title, rows.independent, rows.continuous) == ("Renamed", True, True)
    assert rows_of(Renamed(X, entry=0)).title == "LeftTruncated"
    for cls in (Restated, Heir):
        rows = rows_of(cls(X, entry=0))
        assert rows.title == cls.__name__
        assert (cls.independent, rows.independent, rows.continuous) == (False, False, False)
        assert rows.unordered


def test_own_censoring_is_resampled_only_if_the_design_says_so():
    class Random(jssr.Design):
        def draw(self, key, dist):
            x, limit = dist.sample(key, (2, 8))
            return jssr.Censored(jnp.minimum(x, limit), right=x > limit)

    sample = jssr.Censored(X, right=X > 1, design=Random())
    fit = jssr.fit(EXPONENTIALS, strength=sample, stress=sample)
    options = {"method": "bootstrap-percentile", "bootstrap": "nonparametric", "resamples": 39}
    with pytest.raises(jssr.InputError, match=r"from Random\(\) cannot be resampled"):
        fit.interval(**options)
    Random.independent = True
    assert fit.interval(**options).lower < 0.5 < fit.interval(**options).upper


def test_a_design_that_could_not_have_given_the_sample_is_refused():
    for sample, reason in (
        (Minima(X[:5], 4, design=MINIMA), "has 5 values, but its design"),
        (Minima(X, 4, design=GROUPS), "which gives Progressive"),
        (jssr.Progressive([1, 2], [3, 0], design=jssr.TypeII(5, 2)), "removals"),
        (jssr.Records([3, 2], lower=True, design=jssr.UpperRecords(2)), "direction"),
        (jssr.Ranked([1, 2], [1, 1], 2, design=jssr.RSS(2, 1)), "ranks"),
    ):
        with pytest.raises(jssr.InputError, match=reason):
            jssr.fit(EXPONENTIALS, strength=sample, stress=Y).interval(method="bca")


def test_mistakes_in_own_code_are_named():
    def design(draw):
        return type("Mine", (jssr.Design,), {"draw": lambda self, key, dist: draw(key, dist)})()

    def sample(terms):
        return type("Mine", (Minima,), {"terms": lambda self: terms(self.values)})(X, 1)

    for draw, reason in (
        (lambda key, dist: np.sort(dist.sample(key, 3)), "JAX cannot trace"),
        (lambda key, dist: dist.sample(key, (2, 3)), "one data set"),
        (lambda key, dist: None, "must return a sample"),
    ):
        with pytest.raises(jssr.InputError, match=reason):
            design(draw).sample(0, WEAK)
    for bad, reason in (
        (sample(lambda x: (x, 1)), "must return a jssr.Terms"),
        (sample(lambda x: jssr.Terms(x, [1, 1])), "density has shape"),
        (sample(lambda x: jssr.Terms(x, 1, above=np.nan)), "weight above that is not finite"),
        (OwnRanks([0, 1, 2], 3).sample(0, WEAK), "rank outside its set"),
    ):
        with pytest.raises(jssr.InputError, match=reason):
            jssr.fit(EXPONENTIALS, strength=bad, stress=Y)


def test_random_numbers_that_do_not_come_from_the_key_are_refused():
    rng = np.random.default_rng(0)
    for draw in (
        lambda self, key, dist: dist.sample(0, 8),
        lambda self, key, dist: dist.sample(key, 8) + rng.random(8),
    ):
        design = type("Mine", (jssr.Design,), {"draw": draw})()
        with pytest.raises(jssr.InputError, match="random numbers from its key"):
            design.sample(0, WEAK, replicates=2)
        with pytest.raises(jssr.InputError, match="random numbers from its key"):
            study(design)


def test_a_study_refuses_a_design_that_breaks_the_rules_of_its_kind():
    with pytest.raises(jssr.InputError, match=r"from OwnRanks.*rank outside its set"):
        study(OwnRanks([0, 1, 2], 3))


def test_a_subclass_of_a_built_in_design_may_change_its_ranks_or_its_draw(tmp_path):
    rank = [1]

    class OneRank(jssr.RSS):
        ranks = property(lambda self: np.full(self.size, rank[0]))

    class Doubled(jssr.RSS):
        def draw(self, key, dist):
            return jssr.Ranked(2 * super().draw(key, dist).values, self.ranks, self.set_size)

    design = OneRank(3, 2)
    # The least of three exponentials is exponential, and so has the information of one.
    assert jssr.fisher_information(WEAK, design)[0, 0] == pytest.approx(6)
    least = design.sample(0, WEAK).values
    study(design).run(tmp_path)
    rank[0] = 3
    assert np.all(design.sample(0, WEAK).values > least)
    with pytest.raises(jssr.InputError, match="the code of OneRank"):
        study(design).run(tmp_path)
    ours, theirs = (study(kind(3, 2)).replay(0).strength for kind in (Doubled, jssr.RSS))
    np.testing.assert_allclose(ours.values, 2 * theirs.values)


@pytest.mark.parametrize(
    ("design", "units"),
    [
        (jssr.RSS(3, 2), 6),
        (jssr.TypeII(9, 4), 9),
        (jssr.ProgressiveTypeII([3, 0, 2, 1]), 10),
        (jssr.Hybrid(6, 3, 1.5), 6),
        (jssr.LowerRecords(3), 3),
        (jssr.Inspection(4, [1, 2, 3]), 4),
    ],
    ids=repr,
)
def test_units(design, units):
    assert design.units == design.sample(0, WEAK).units == units

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jssr
from tests.cases import EXPONENTIALS, WEIBULLS

TRUTH = (jssr.Exponential(3.0), jssr.Exponential(1.0))
TENS = (jssr.SRS(10), jssr.SRS(10))


def study(model=EXPONENTIALS, **options):
    return jssr.Study(model, **{"truths": [TRUTH], "designs": [TENS], **options})


def ratio_of_means(strength, stress):
    return jnp.mean(strength) / (jnp.mean(strength) + jnp.mean(stress))


def test_every_statistic_matches_the_exact_distribution_of_the_estimator():
    # The estimated odds are the true odds times an F(20, 20) variable.
    result = study(
        systems=[None, jssr.Series(3)], intervals=["logit"], replicates=20_000, parameters=True
    ).run()
    f, margin = stats.f(20, 20), np.exp(stats.norm.ppf(0.975) * np.sqrt(0.2))
    for row, odds in zip(result.table.itertuples(), (3.0, 1.0), strict=True):

        def r(v, odds=odds):
            return odds * v / (1 + odds * v)

        exact = {
            "bias": f.expect(r) - r(1),
            "mse": f.expect(lambda v, r=r: (r(v) - r(1)) ** 2),
            "mean": f.expect(r),
        }
        exact |= {
            "coverage": f.cdf(margin) - f.cdf(1 / margin),
            "length": f.expect(lambda v, r=r: r(v * margin) - r(v / margin)),
        }
        assert row.true_r == pytest.approx(r(1))
        for name, value in exact.items():
            assert abs(getattr(row, name) - value) < 3.5 * getattr(row, f"{name}_mcse"), name
        assert row.bias_mcse == pytest.approx(
            np.sqrt((exact["mse"] - exact["bias"] ** 2) / 20_000), rel=0.03
        )
        assert (row.failed, row.boundary, row.replicates) == (0, 0, 20_000)
    scale = result.parameter_table.iloc[0]
    assert (scale.parameter, scale.true_value) == ("strength.scale", 3.0)
    assert abs(scale.mse - 0.9) < 3.5 * scale.mse_mcse


def test_all_kinds_of_estimator_see_the_same_data():
    priors = {"scale": jssr.Reciprocal()}
    bayes = [
        jssr.Bayes("quadrature", priors=priors),
        jssr.Bayes("lindley", priors=priors, loss=jssr.Linex(1), name="linex"),
    ]
    plan = study(
        estimators=["mle", ratio_of_means, "umvue", "mann-whitney", *bayes],
        intervals=["logit", "hdi"],
        replicates=12,
    )
    table = plan.run().table.set_index("estimator")
    assert list(table.interval) == ["logit", "none", "none", "logit", "hdi", "none"]
    assert table.efficiency["ratio_of_means"] == pytest.approx(1, abs=1e-8)

    replays = [plan.replay(n) for n in range(12)]
    data = {
        side: np.array([getattr(one, side) for one in replays]) for side in ("strength", "stress")
    }
    alone = {
        "mle": jssr.fit_many(EXPONENTIALS, **data).reliability(),
        "umvue": jssr.umvue(EXPONENTIALS, **data),
        "mann-whitney": stats.mannwhitneyu(*data.values(), axis=1).statistic / 100,
        "linex": jssr.posterior_many(
            EXPONENTIALS, **data, method="lindley", priors=priors
        ).reliability(loss=jssr.Linex(1)),
    }
    errors = {name: (values - 0.75) ** 2 for name, values in alone.items()}
    for name, values in alone.items():
        assert [
            one.table.set_index("estimator").estimate[name] for one in replays
        ] == pytest.approx(values)
        assert (table.mse[name], table.mse_mcse[name]) == pytest.approx(
            (errors[name].mean(), stats.sem(errors[name]))
        )
    ratio = errors["mle"].mean() / errors["umvue"].mean()
    mcse = stats.sem(errors["mle"] - ratio * errors["umvue"]) / errors["umvue"].mean()
    assert (table.efficiency["umvue"], table.efficiency_mcse["umvue"]) == pytest.approx(
        (ratio, mcse)
    )


def test_results_do_not_depend_on_the_chunk_size():
    plan = study(
        designs=[TENS, (jssr.RSS(2, 5), jssr.TypeII(10, 6))],
        intervals=["bca"],
        resamples=99,
        replicates=150,
    )
    pd.testing.assert_frame_equal(plan.run().table, plan.run(chunk_size=7).table, rtol=1e-9)


@pytest.mark.parametrize("design", [0, 1])
def test_a_replicate_is_the_same_in_a_small_study_and_a_large_one(design):
    # Their samples are padded to different widths.
    designs = [(jssr.SRS(12), jssr.SRS(3)), TENS]
    small, large = (
        study(designs=designs, replicates=count).replay(5, design=design) for count in (10, 10**6)
    )
    assert [*large.strength, *large.stress] == pytest.approx([*small.strength, *small.stress])
    assert large.table.estimate[0] == pytest.approx(ratio_of_means(small.strength, small.stress))


def test_failed_fits_are_counted_and_miss():
    # With no failure before the time limit there is no estimate.
    row = (
        study(designs=[(jssr.TypeI(3, 1.0), jssr.SRS(10))], intervals=["logit"], replicates=4000)
        .run()
        .table.iloc[0]
    )
    assert stats.binomtest(int(row.failed), 4000, np.exp(-1)).pvalue > 0.001
    assert row.no_interval == row.failed
    assert 0.5 < row.coverage <= 1 - row.failed / 4000


def test_ranked_sets_are_compared_with_the_first_design_of_their_size():
    table = (
        study(
            designs=[(jssr.SRS(30), jssr.SRS(30)), TENS, (jssr.RSS(3, 10), jssr.RSS(3, 10))],
            replicates=8000,
        )
        .run()
        .table
    )
    assert list(table.design_efficiency[:2]) == [1, 1]
    assert (
        abs(table.design_efficiency[2] - (1 + 2 * 0.4041)) < 3.5 * table.design_efficiency_mcse[2]
    )  # Stokes (1995)


def test_a_wrong_model_shows_its_bias_and_has_no_true_parameters():
    truth = jssr.Weibull(4.0, 2.0), jssr.Weibull(4.0, 1.0)
    result = study(truths=[truth], designs=[(jssr.SRS(32), jssr.SRS(32))], parameters=True).run()
    assert result.table.bias[0] == pytest.approx(2 / 3 - 16 / 17, abs=0.003)
    assert result.parameter_table.bias.isna().all()


def test_finite_populations_are_truths():
    table = (
        study(truths=[([2.0, 3.0, 5.0], [1.0, 3.0])], estimators=["mann-whitney"], replicates=3000)
        .run()
        .table
    )
    assert table.true_r[0] == pytest.approx(4.5 / 6)
    assert abs(table.bias[0]) < 3.5 * table.bias_mcse[0]


def test_labels_stay_text_in_every_export(tmp_path):
    result = study(truths={"=1+1 & 50% <b>|_$": TRUTH}, intervals=["logit"], replicates=50).run()
    result.to_csv(tmp_path / "table.csv")
    read_back = pd.read_csv(tmp_path / "table.csv")
    assert (read_back.truth[0], read_back.mse[0]) == (
        "'=1+1 & 50% <b>|_$",
        pytest.approx(result.table.mse[0], rel=1e-12),
    )
    assert r"=1+1 &amp; 50% &lt;b>\|\_\$" in result.to_markdown()
    latex = result.to_latex()
    assert r"=1+1 \& 50\% \textless{}b\textgreater{}\textbar{}\_\$" in latex
    assert all(rule in latex for rule in (r"\toprule", r"\midrule", r"\bottomrule"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["mel"]}, "Did you mean 'mle'"),
        ({"estimators": ["mle", "mle"]}, "twice"),
        ({"estimators": ["lse"], "intervals": ["rstar"]}, "goes with none"),
        (
            {"estimators": ["lse"], "designs": [(jssr.UpperRecords(5), jssr.SRS(5))]},
            "UpperRecords.*not consistent for records",
        ),
        (
            {"intervals": ["rstar"], "designs": [(jssr.TypeI(5, 1), jssr.SRS(5))]},
            "continuous sample",
        ),
        ({"estimators": [ratio_of_means], "systems": [jssr.Series(2)]}, "must take"),
        ({"model": WEIBULLS, "estimators": ["umvue"]}, "shape is known"),
        ({"truths": [(jssr.Weibull(2), TRUTH[1])]}, "no value for scale"),
        ({"truths": TRUTH}, "must be a .strength, stress. pair"),
        ({"designs": [(10, 10)]}, "needs a design"),
        ({"designs": [(jssr.SRS(10**9), jssr.SRS(5))]}, "the limit is"),
        ({"replicates": 10**12}, "limited to"),
    ],
)
def test_mistakes_are_found_before_any_work(options, message):
    with pytest.raises(jssr.InputError, match=message):
        study(**options)


def test_neither_the_order_of_the_work_nor_the_padding_changes_a_result():
    options = {"estimators": ["mle", "umvue", "mann-whitney"], "replicates": 12}
    alone, padded = (
        study(designs=designs, **options).run(chunk_size=size).table
        for designs, size in (([TENS], 12), ([TENS, (jssr.SRS(30), jssr.SRS(30))], 4))
    )
    assert padded["mean"][:3].tolist() == pytest.approx(alone["mean"].tolist(), rel=1e-12)

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import jssr
from jssr import plot
from tests.cases import EXPONENTIALS, JUTE, fit_jute

VALUES, RIGHT = np.array([1, 2, 2.5, 3, 5, 6.0]), np.array([0, 0, 1, 0, 0, 1], bool)
SAMPLES = [
    VALUES,
    jssr.Censored(VALUES, right=RIGHT),
    jssr.Censored(VALUES, left=RIGHT),
    jssr.IntervalCensored(VALUES, VALUES + 1.2),
    jssr.Ranked(VALUES, [1, 1, 3, 1, 3, 3], 3),
    jssr.Records(VALUES),
]


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.asarray(line.get_xydata()).T


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
@pytest.mark.parametrize(
    "draw", [plot.cdf, plot.histogram, plot.probability, plot.hazard, plot.ttt]
)
def test_every_plot_takes_every_kind_of_sample(draw, sample, ax):
    assert draw(jssr.fit_distribution(jssr.Exponential(), sample), ax=ax) is ax
    assert all(np.isfinite(line.get_xydata()).all() for line in ax.lines)
    assert ax.get_legend().get_texts()


def test_the_steps_of_a_censored_sample_are_kaplan_and_meiers(ax):
    x, y = drawn(
        plot.cdf(jssr.fit_distribution(jssr.Exponential(), SAMPLES[1]), ax=ax), "sample, data"
    )[:, ::2]  # the top of each step
    assert y == pytest.approx(
        stats.ecdf(stats.CensoredData.right_censored(VALUES, RIGHT)).cdf.evaluate(x)
    )


def test_the_steps_of_a_left_censored_sample_are_their_mirror_image(ax):
    x, y = drawn(
        plot.cdf(jssr.fit_distribution(jssr.Exponential(), SAMPLES[2]), ax=ax), "sample, data"
    )[:, ::2]  # the top of each step
    assert y == pytest.approx(
        stats.ecdf(stats.CensoredData.right_censored(-VALUES, RIGHT)).sf.evaluate(-x - 1e-9),
        abs=1e-3,
    )


def test_intervals_are_drawn_across_their_length_and_not_at_their_upper_ends():
    lower = np.array([0, 0, 1, 2.0])
    fit = jssr.fit_distribution(jssr.Exponential(), jssr.IntervalCensored(lower, [1, 1, 2, 4]))
    bars, points, times = Figure().subplots(3)
    heights, edges, _ = plot.histogram(fit, ax=bars).patches[0].get_data()
    assert (list(heights), list(edges)) == (pytest.approx([0.5, 0.25, 0.125]), [0, 1, 2, 4])
    quantiles = stats.expon(scale=fit.params["scale"]).ppf([0.5, 0.75])
    np.testing.assert_allclose(
        drawn(plot.probability(fit, ax=points), "sample"), [quantiles, [1, 2]]
    )
    total = np.array([0.75, 1.125, 1.375])  # the area under the straight-line survival function
    assert drawn(plot.ttt(fit, ax=times), "sample, data")[1] == pytest.approx(total / total[-1])


def test_the_total_time_on_test(ax):
    plot.ttt(jssr.fit_distribution(jssr.Exponential(), VALUES), ax=ax)
    assert drawn(ax, "sample, data")[1] == pytest.approx(
        (VALUES.cumsum() + VALUES * np.arange(5, -1, -1)) / VALUES.sum()
    )
    np.testing.assert_allclose(*drawn(ax, "sample, fitted"), atol=0.003)


def test_the_shaded_interference_is_the_probability_of_failure(ax):
    x, y = (
        plot.interference(jssr.Exponential(3.0), jssr.Exponential(1.0), ax=ax)
        .collections[0]
        .get_paths()[0]
        .vertices.T
    )
    assert abs(integrate.trapezoid(y, x)) == pytest.approx(0.25, abs=0.002)


def test_the_profile_and_the_posterior_of_exponentials(ax):
    ratio = JUTE.strength.mean() / JUTE.stress.mean()
    r, height = plot.profile(fit_jute(EXPONENTIALS), ax=ax).lines[0].get_xydata().T
    odds = r / (1 - r) / ratio
    assert height == pytest.approx((4 * odds / (1 + odds) ** 2) ** 30, rel=1e-4)
    post = jssr.posterior(
        EXPONENTIALS,
        strength=JUTE.strength,
        stress=JUTE.stress,
        method="quadrature",
        priors={"scale": jssr.Reciprocal()},
    )
    r, height = plot.posterior(post, ax=ax).lines[1].get_xydata().T
    assert height == pytest.approx(
        stats.f.pdf(r / (1 - r), 60, 60, scale=ratio) / (1 - r) ** 2, abs=0.02
    )


def test_a_study_is_drawn_against_sample_size(ax):
    truths, designs = (
        [(jssr.Exponential(3.0), jssr.Exponential(1.0))],
        [(jssr.SRS(n), jssr.SRS(n)) for n in (15, 5)],
    )
    result = jssr.Study(
        EXPONENTIALS, truths=truths, designs=designs, intervals=["wald", "logit"], replicates=100
    ).run()
    np.testing.assert_allclose(
        plot.mse(result, ax=ax).lines[0].get_xydata().astype(float),
        [[10, result.table.mse[2]], [30, result.table.mse[0]]],
    )
    assert plot.coverage(result, ax=Figure().subplots()).get_legend_handles_labels()[1] == [
        "wald",
        "logit",
    ]


def test_the_interference_of_a_fit_takes_no_system():
    with pytest.raises(jssr.InputError, match="one component"):
        plot.interference(fit_jute(EXPONENTIALS), jssr.SOutOfK(2, 4))

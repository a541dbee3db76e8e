import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats

import jssr
from jssr import plot
from tests.cases import EXPONENTIALS, JUTE, fit_jute

VALUES, RIGHT = np.array([1, 2, 2.5, 3, 5, 6.0]), np.array([0, 0, 1, 0, 0, 1], bool)
ENTRY = np.array([0.5, 0.5, 0.7, 0.8, 2.2, 0.9])
SAMPLES = [
    VALUES,
    jssr.Censored(VALUES, right=RIGHT),
    jssr.Censored(VALUES, left=RIGHT),
    jssr.IntervalCensored(VALUES, VALUES + 1.2),
    jssr.Ranked(VALUES, [1, 1, 3, 1, 3, 3], 3),
    jssr.Records(VALUES),
    jssr.Records(VALUES, k=2),
    jssr.Censored(VALUES, right=RIGHT, entry=ENTRY),
    jssr.Pooled([VALUES[:3], jssr.Censored(VALUES[3:], right=RIGHT[3:])]),
]


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return np.asarray(line.get_xydata()).T


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
@pytest.mark.parametrize(
    "draw", [plot.cdf, plot.histogram, plot.probability, plot.paper, plot.hazard, plot.ttt]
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


def shaded(ax):
    return ax.collections[0].get_paths()[0].vertices.T


@pytest.mark.parametrize(
    ("strength", "stress", "failure"),
    [
        (jssr.Normal(500, 30), jssr.Normal(300, 30), special.ndtr(-200 / 1800**0.5)),
        (jssr.Normal(500, 30), 400, special.ndtr(-10 / 3)),
        (500, jssr.Normal(300, 40), special.ndtr(-5)),
        (jssr.Exponential(999_999.0), jssr.Exponential(1.0), 1e-6),
        (jssr.Normal(500, 100), jssr.Normal(100, 1), special.ndtr(-400 / 10001**0.5)),
    ],
)
def test_a_small_probability_of_failure_can_be_seen(strength, stress, failure, ax):
    x, y = shaded(plot.interference(strength, stress, unit="$MPa$", ax=ax))
    assert abs(integrate.trapezoid(y, x)) == pytest.approx(failure, rel=0.01)
    ax.figure.draw_without_rendering()
    across, up = (ax.transData - ax.transAxes).transform(np.column_stack([x, y])).T
    assert 0.2 < up.max() < 1
    assert np.ptp(across[(up > 0) & (across > 0) & (across < 1)]) > 0.04
    assert ax.get_xlabel() == r"value (\$MPa\$)"
    numbers = [side for side in (strength, stress) if isinstance(side, int)]
    assert [line.get_xdata()[0] for line in ax.lines if "fixed" in line.get_label()] == numbers


def test_weibull_paper_and_its_band():
    fit = fit_jute()
    with pytest.raises(jssr.InputError, match="a list of 2 axes"):
        plot.paper(fit, ax=Figure().subplots())
    _, ax = plot.paper(fit, level=0.9, unit="MPa", ax=Figure().subplots(2))
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "stress (MPa)")
    x, hazen = np.sort(JUTE.stress), (np.arange(30) + 0.5) / 30
    np.testing.assert_allclose(drawn(ax, "data"), [x, hazen])
    heights = ax.yaxis.get_transform().transform(hazen)
    assert np.corrcoef(heights, np.log(-np.log1p(-hazen)))[0, 1] == pytest.approx(1, abs=1e-8)
    # The log of a quantile is mu + sigma w, with the information of the extreme value model.
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    z = shape * np.log(x / scale)
    cross = np.sum(z * np.exp(z))
    information = shape**2 * np.array([[30, cross], [cross, 30 + np.sum(z**2 * np.exp(z))]])
    edge, p = shaded(ax)
    w = np.stack([np.ones_like(p), np.log(-np.log1p(-p))])
    stderr = np.sqrt(np.sum(w * np.linalg.solve(information, w), 0))
    distance = np.abs(np.log(edge / scale) - w[1] / shape)
    np.testing.assert_allclose(distance, special.ndtri(0.95) * stderr, rtol=2e-3)


def test_only_censored_units_are_marked_so():
    def marked(sample):
        ax = plot.paper(jssr.fit_distribution(jssr.Exponential(), sample), ax=Figure().subplots())
        return {o.get_label(): list(o.get_xdata()) for o in ax.lines if "censored" in o.get_label()}

    assert marked(SAMPLES[1]) == marked(SAMPLES[7]) == {"right-censored": [2.5, 6]}
    assert marked(SAMPLES[2]) == {"left-censored": [2.5, 6]}
    assert marked(SAMPLES[8]) == {"right-censored": [6]}
    assert marked(SAMPLES[4]) == marked(SAMPLES[6]) == {}


def test_data_with_delayed_entry_start_from_the_fitted_probability_at_the_first_entry(ax):
    fit = jssr.fit_distribution(jssr.Exponential(), SAMPLES[7])
    outliving = np.exp(-0.5 * 4 / (VALUES - ENTRY).sum())
    survival = np.cumprod([1, 4 / 5, 3 / 4, 2 / 3, 1 / 2])  # of those at risk at each failure
    x, y = drawn(plot.cdf(fit, ax=ax), "sample, data, joined to the fit at 0.5")[:, ::2]
    np.testing.assert_allclose([x, y], [[0.5, 1, 2, 3, 5], 1 - outliving * survival], rtol=1e-6)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (jssr.Censored(VALUES, entry=[0, 1.5, 1.5, 2, 2, 2]), "no unit was at risk just after 1"),
        (jssr.Pooled([VALUES[:3], jssr.Records(VALUES[3:])]), "Pooled sample.*has no empirical"),
    ],
)
def test_a_sample_with_no_empirical_distribution_is_refused(sample, message, ax):
    fit = jssr.fit_distribution(jssr.Exponential(), sample)
    for draw in (plot.cdf, plot.histogram, plot.probability, plot.paper, plot.ttt):
        with pytest.raises(jssr.InputError, match=message):
            draw(fit, ax=ax)


@pytest.mark.parametrize(
    "draw", [plot.cdf, plot.histogram, plot.hazard, plot.paper, plot.interference]
)
def test_a_fixed_load_is_a_line_and_the_legend_covers_nothing(draw):
    fit = jssr.fit(jssr.Model(jssr.Exponential(), 40), strength=JUTE.strength)
    ax = draw(fit, unit="MPa", ax=Figure(layout="constrained").subplots())
    assert list(drawn(ax, "stress, fixed at 40 MPa")[0]) == [40, 40]
    title = ax.set_title("A title as wide as the axes are, or very nearly so")
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent().padded(-0.5)
    assert not box.overlaps(ax.bbox)
    assert not box.overlaps(title.get_window_extent())
    assert box.y1 < ax.figure.bbox.y1


def test_a_posterior_of_the_failure_probability_is_a_density_per_decade(ax):
    priors = {"scale": jssr.Reciprocal()}
    data = {"strength": JUTE.strength, "stress": JUTE.stress}
    post = jssr.posterior(EXPONENTIALS, **data, method="quadrature", priors=priors)
    q, height = plot.posterior(post, failure=True, level=None, ax=ax).lines[0].get_xydata().T
    odds = stats.f(60, 60, scale=JUTE.stress.mean() / JUTE.strength.mean())
    assert height == pytest.approx(odds.pdf(q / (1 - q)) / (1 - q) ** 2 * q * np.log(10), abs=0.02)
    assert not ax.collections

"""The verbs that need no file, and other books' names for families and parameters."""

import json
import math

import pytest
from scipy import stats

import jssr
from jssr._cli.main import main
from jssr._cli.plan import design_at
from jssr._files.spec import parse


def record(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_known_distributions(capsys):
    words = "reliability", "Exponential(mean=1000)", "2", "--required", "0.99"
    found = {k: v["estimate"] for k, v in record(capsys, *words).items() if isinstance(v, dict)}
    assert found == pytest.approx(
        {
            "reliability": math.exp(-0.002),
            "failure_probability": -math.expm1(-0.002),
            "reliability_index": stats.norm.ppf(math.exp(-0.002)),
            "safety_factor": 500,
            "allowable_load": -1000 * math.log(0.99),
        }
    )
    assert main(words) == 0
    assert "allowable load for R = 0.99" in capsys.readouterr().out


def test_a_plan(capsys):
    """Four failures give a power of 0.869 and three 0.791, from the gamma distribution."""
    options = "--required=0.996", "--power=0.83", "--interval=pivot", "--replicates=1000"
    found = record(capsys, "plan", "Exponential(1000)", "1", *options, "--design", "SRS(n + 1)")
    assert (found["n"], found["designs"]) == (3, {"strength": "SRS(4)", "stress": None})


def test_a_target_around_a_system_in_text():
    expected = jssr.AllowableLoad(0.99, jssr.SOutOfK(2, 3, counts=[1, 2]))
    assert parse("system", repr(expected)) == expected


def test_a_design_in_terms_of_n():
    assert design_at("TypeII(2 * n - 1, n / 2)", 5) == jssr.TypeII(9, 3)
    assert design_at("ProgressiveTypeII([0] * (n - 1) + [n])", 3) == jssr.ProgressiveTypeII(
        [0, 0, 3]
    )


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["reliability", "Weibull", "400"], "no value for shape, scale"),
        (["reliability", "Weibull(2, 9)", "4", "--level", "0.9"], "both sides are known"),
        (["reliability", "Weibull(mean=6, sd=1, n=9)", "4"], "only for a normal sample"),
        (["reliability", "Normal(mean=6, n=9)", "4"], "sd"),
        (["reliability", "Weibull(2, 9)", "4", "--system", "Quantile(0.1)"], "probability"),
        (["plan", "Weibull(2, 9)", "1", "--required", "0.9", "--design", "SRS(9)"], "depends on n"),
        (
            ["plan", "Weibull(2, 9)", "1", "--required", "0.9", "--design", "SRS(n**2)"],
            "terms of n",
        ),
        (["plan", "Weibull(2, 9)", "1", "--required", "0.9", "--stress-design", "SRS(n)"], "known"),
    ],
)
def test_mistakes(words, error, capsys):
    assert main(words) == 2
    assert error in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("weibull3", jssr.Shifted(jssr.Weibull())),
        ("Weibull_3P(2, 500, 100)", jssr.Shifted(jssr.Weibull(2, 500), 100)),
        ("weibull3(shape=2, by=1)", jssr.Shifted(jssr.Weibull(2), 1)),
        ("three-parameter-lognormal", jssr.Shifted(jssr.LogNormal())),
        ("weibull2", jssr.Weibull()),
        ("exponential2", jssr.Shifted(jssr.Exponential())),
    ],
)
def test_a_name_with_its_count_of_parameters(text, expected):
    assert parse("family", text) == expected


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("Weibull(beta=2, eta=500)", "Weibull(shape=2, scale=500)"),
        ("Weibull(\u03b2=2, scale=500)", "Weibull(shape=2, scale=500)"),
        ("weibull3(beta=2, eta=5, gamma=1)", "Shifted(Weibull(shape=2, scale=5), by=1)"),
        ("weibull3(beta=2, by=1)", "Shifted(Weibull(shape=2), by=1)"),
        ("Normal(mu=5, sigma=2)", "Normal(loc=5, scale=2)"),
        ("Exponential(rate=4)", "Exponential(scale=0.25)"),
    ],
)
def test_other_names_for_parameters_give_a_remedy_that_works(text, remedy):
    with pytest.raises(jssr.InputError) as caught:
        parse("family", text)
    assert f"Write {remedy}." in str(caught.value)
    assert repr(parse("family", remedy)) == remedy


def test_the_same_in_python():
    with pytest.raises(jssr.InputError, match="Books differ"):
        jssr.Weibull(alpha=500, beta=2)
    with pytest.raises(
        jssr.InputError, match=r"jssr.from_moments\(jssr.Weibull\(\), mean=6, sd=1\)"
    ):
        jssr.Weibull(mean=6, sd=1)
    with pytest.raises(AttributeError, match=r"jssr.Shifted\(jssr.Weibull\(\)\)"):
        _ = jssr.Weibull3
    assert not hasattr(jssr, "nothing")

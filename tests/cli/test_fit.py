import json
import re
from pathlib import Path

import pytest
from scipy import stats

import jssr
from jssr._cli.main import main
from tests.cases import EXPONENTIALS, JUTE, reference

JUTE_FILE = jssr.datasets.path("jute")


@pytest.mark.parametrize("case", reference("inference")[:2], ids=lambda case: case["case"])
def test_json_output(case, capsys):
    assert main(["fit", jssr.datasets.path(case["case"].partition(":")[0]), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["status"] == "converged"
    assert found["failure_probability"] == pytest.approx(1 - case["reliability"], rel=1e-5)
    for ours, theirs in {
        "reliability": "reliability",
        "interval": "logit",
        "params": "params",
        "loglik": "loglik",
    }.items():
        assert found[ours] == pytest.approx(case[theirs], rel=1e-5)


def test_columns_can_be_chosen(capsys):
    assert (
        main(
            [
                "fit",
                JUTE_FILE,
                "--strength",
                "stress",
                "--stress",
                "strength",
                "--family",
                "weibull",
            ]
        )
        == 0
    )
    assert "R by mle: 0.4533" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["."], "directory"),
        ([JUTE_FILE, "--family", "Weibull(2"], "is not a family"),
        ([JUTE_FILE, "--family", "Truncated"], "missing"),
        ([JUTE_FILE, "--family", "Kumaraswamy"], "outside the support"),
        ([JUTE_FILE, "--system", "2/4"], "Write it like SOutOfK(2, 4)"),
        ([JUTE_FILE, "--shared", "shap"], "Did you mean 'shape'"),
        ([JUTE_FILE, "--method", "bayes"], "Unknown method"),
        ([JUTE_FILE, "--interval", "hdi"], "Unknown interval"),
        ([JUTE_FILE, "--level", "95"], "between 0 and 1"),
        ([JUTE_FILE, "--prior", "shape=Flat"], "Bayesian method"),
        ([JUTE_FILE, "--method", "nuts", "--prior", "Gamma(2, rate=1)"], "NAME=VALUE"),
        ([JUTE_FILE, "--method", "nuts", "--prior", "shape=Gamma(-2, rate=1)"], "Gamma"),
        ([JUTE_FILE, "--method", "nuts", "--prior", "shape=Gamma(2, 5)"], "rate=1"),
        ([JUTE_FILE, "--column", "count=1", "--column", "count=2"], "'count' twice"),
        ([JUTE_FILE, "--sheet", "a", "--sheet", "b"], "not a workbook"),
        ([JUTE_FILE, "--encoding", "klingon"], "Unknown encoding"),
        ([JUTE_FILE, "--column", "weight=1"], "Unknown kind of column"),
        ([JUTE_FILE, "--report", JUTE_FILE], "should end in .html"),
        ([JUTE_FILE, "--family", "Wiebull"], "Did you mean 'Weibull'"),
        ([JUTE_FILE, "--stress", "load"], "'load'"),
    ],
)
def test_a_mistake_gets_a_message(arguments, message, capsys):
    assert main(["fit", *arguments]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--family", "Gamma", "--family", "Normal"], "twice"), (["--skip-rows", "3-1"], "2,25-27")],
)
def test_no_flag_is_dropped(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", JUTE_FILE, *flags])
    assert message in capsys.readouterr().err


def test_a_known_stress_needs_no_data_and_a_bad_value_gets_its_row(tmp_path, capsys):
    file = tmp_path / "a.csv"
    file.write_text("Strength (MPa)\n100\n\n0\n7\n8\n500\n")
    flags = ["fit", str(file), "--stress-family", "Exponential(100)", "--json"]
    assert main(flags) == 2
    assert "strength: the value 0 in row 4 is outside" in capsys.readouterr().err
    assert main([*flags, "--family", "Exponential", "--skip-rows", "4,5-6"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["reliability"], found["n"]["stress"]) == (pytest.approx(300 / 400), 0)
    assert found["families"] == {"strength": "Exponential()", "stress": "Exponential(scale=100)"}


def as_json(capsys, *flags, verb="fit"):
    assert main([verb, JUTE_FILE, "--json", *flags]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_family_for_each_side_and_a_system(capsys):
    found = as_json(
        capsys,
        "--strength-family",
        "exponential",
        "--stress-family",
        "Exponential(scale=100)",
        "--system",
        "Series(2)",
        "--side",
        "lower",
        "--interval",
        "wald",
    )
    mean = JUTE.strength.mean()
    assert (found["reliability"], found["interval"][1]) == pytest.approx((mean / (mean + 200), 1))


def test_a_users_family_by_import_path(capsys):
    assert list(as_json(capsys, "--family", "tests.cases.Chen")["params"]) == [
        "strength.beta",
        "strength.lam",
        "stress.beta",
        "stress.lam",
    ]


def test_other_methods(capsys):
    odds = stats.f(60, 60, scale=JUTE.strength.mean() / JUTE.stress.mean())
    found = as_json(
        capsys, "--family", "Exponential", "--method", "quadrature", "--prior", "scale=Reciprocal"
    )
    assert found["interval"] == pytest.approx(1 - 1 / (1 + odds.ppf([0.025, 0.975])), abs=1e-5)
    assert as_json(capsys, "--method", "mann-whitney")["reliability"] == pytest.approx(
        reference("inference")[0]["mann_whitney"]
    )
    unbiased = jssr.umvue(EXPONENTIALS, strength=JUTE.strength, stress=JUTE.stress)
    assert (
        as_json(capsys, "--family", "Exponential", "--method", "umvue")["reliability"] == unbiased
    )


def test_rank(capsys):
    found = as_json(capsys, "--family", "Weibull", "--family", "Exponential", verb="rank")
    assert found["pairs"][0] == pytest.approx(
        {
            "strength": "Weibull",
            "stress": "Weibull",
            "reliability": 0.54669246,
            "failure_probability": 0.45330754,
        }
    )
    assert found["interval"][0] == pytest.approx(as_json(capsys)["interval"][0], abs=1e-5)
    assert found["interval_families"] == [["Weibull", "Weibull"], ["Weibull", "Exponential"]]


def test_a_requirement_is_tested_by_the_method_that_auto_chooses(capsys):
    bound = as_json(capsys, "--interval", "auto", "--side", "lower")
    found = as_json(capsys, "--required", str(bound["interval"][0]))["test"]
    assert found["p_value"] == pytest.approx(0.05, abs=1e-4)
    assert found["method"] == bound["interval_method"] == "rstar"


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path, capsys):
    data, report = tmp_path / "a&b.csv", tmp_path / "report.html"
    data.write_text(Path(JUTE_FILE).read_text().replace("strength", "<script>x</script>"))
    assert (
        main(
            [
                "fit",
                str(data),
                "--strength",
                "1",
                "--shared",
                "shape",
                "--report",
                str(report),
            ]
        )
        == 0
    )
    page = report.read_text()
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<link|http://|https://", page)
    assert "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\"" in page
    assert page.count('<img src="data:') >= 6
    assert "No test at 5% rejects the family for the" in page
    assert "Likelihood-ratio test of sharing shape" in page
    assert "strength: 30 values" in capsys.readouterr().out

import json

import pytest

import jssr
from jssr._cli.main import main
from tests.cases import reference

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
    assert "R = 0.4533" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        ([JUTE_FILE, "--family", "Wiebull"], "Did you mean 'Weibull'"),
        ([JUTE_FILE, "--stress", "load"], "'load'"),
    ],
)
def test_a_mistake_gets_a_message(arguments, message, capsys):
    assert main(["fit", *arguments]) == 2
    assert message in capsys.readouterr().err

import math

import pytest

import jssr
from jssr._files.spec import parse

GOOD = """
format = 1
replicates = 20
systems = ["SOutOfK(1, 3)"]
estimators = [
    "mle",
    {method="lindley", priors={strength.lam = "Gamma(2, rate=1)"}, loss="Linex(1)", name = "shy"},
]

[model]
strength = "tests.cases.Chen(beta=0.5)"
stress = "Truncated(Exponential(), lower=0.5)"

[[truths]]
name = "wrong on one side"
strength = "tests.cases.Chen(0.5, 0.3)"
stress = "Weibull(shape=2, scale=1)"

[[designs]]
strength = "PRSS(4, 2, p=0.3)"
stress = "ProgressiveTypeII([0, 0, 2])"
"""


def read(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(text)
    return jssr.read_study(path)


def test_every_kind_of_entry_is_read(tmp_path):
    definition = read(tmp_path, GOOD)._plan.pinned().definition()
    assert definition["model"]["distributions"] == [
        "Chen(beta=0.5)",
        "Truncated(Exponential(), lower=0.5)",
    ]
    assert definition["truths"] == [
        ["wrong on one side", "Chen(beta=0.5, lam=0.3)", "Weibull(shape=2, scale=1)"]
    ]
    assert definition["designs"][0][1:] == ["PRSS(4, 2, 0.3)", "ProgressiveTypeII([0, 0, 2])"]
    assert definition["estimators"][1] == [
        "shy",
        ["lindley", {"strength.lam": "Gamma(concentration=2, rate=1)"}, None, "Linex(a=1.0)"],
    ]


def test_estimators_may_name_their_plotting_positions(tmp_path):
    entries = """"ad-right", {method="wlse", position=0.4}, "jssr.LeastSquares(position='blom')\""""
    text = GOOD.replace('"mle"', entries).replace("PRSS(4, 2, p=0.3)", "SRS(8)")
    labels = [estimator.label for estimator in read(tmp_path, text)._plan.estimators[:3]]
    assert labels == ["ad-right", "wlse (positions with a = 0.4)", "lse (blom positions)"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicate", "replicate: unknown key. Did you mean 'replicates'"),
        ("= 20", '= "20"', "replicates: expected a whole number"),
        ("format = 1", "format = 2", "format: this jssr reads format 1"),
        (
            "[model]",
            "[model]\nseed = 1",
            "model.seed: unknown key. Keys of the whole study must come before",
        ),
        ("[model]", "[model", "not valid TOML.*line"),
        (
            "shape=2",
            "shap=2",
            r"truths\[0\].stress: Weibull has no parameter 'shap'. Did you mean 'shape'",
        ),
        ("PRSS", "PRS", r"designs\[0\].strength: Unknown design 'PRS'. Did you mean 'PRSS'"),
        ("4, 2, p=0.3", "4", r"designs\[0\].strength: PRSS\(4\).*missing"),
        ('"mle"', '"MEL"', r"estimators\[0\]: Unknown estimator"),
        (
            "Gamma(2, rate=1)",
            "Gama(2, 1)",
            r"estimators\[1\].priors.strength.lam: .*Did you mean 'Gamma'",
        ),
        ("strength.lam", "strength.lamda", "Did you mean 'strength.lam'"),
        ("SOutOfK(1, 3)", "SOutOfK(4, 3)", r"systems\[0\]: SOutOfK: s = 4 exceeds"),
        (
            "tests.cases.Chen(beta",
            "nowhere.Chen(beta",
            "model.strength: Could not import 'nowhere.Chen'",
        ),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, message):
    with pytest.raises(jssr.InputError, match=f"^study.toml: .*{message}"):
        read(tmp_path, GOOD.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "os.mkdir('{}')",
        "Weibull(shape=__import__('os').mkdir('{}'))",
        "Weibull(1, [open('{}', 'w')])",
    ],
)
def test_nothing_is_evaluated_as_code(tmp_path, text):
    trace = tmp_path / "trace"
    with pytest.raises(jssr.InputError):
        read(tmp_path, GOOD.replace("Weibull(shape=2, scale=1)", text.format(trace)))
    assert not trace.exists()


class Blocks(jssr.Design):
    def __init__(self, first, others):
        self.first, self.others = first, others

    def draw(self, key, dist):
        return self.first.draw(key, dist)


def test_a_design_may_be_made_of_designs():
    found = parse("design", f"{__name__}.Blocks(SRS(3), others=[TypeII(5, 2), (SRS(4), 7)])")
    assert (found.first, found.others) == (jssr.SRS(3), [jssr.TypeII(5, 2), (jssr.SRS(4), 7)])
    with pytest.raises(jssr.InputError, match="Unknown design 'Weibull'"):
        parse("design", f"{__name__}.Blocks(SRS(3), [Weibull()])")


def test_a_copula_and_two_steps(tmp_path):
    text = """
    replicates = 4
    estimators = ["mle", "two-step"]
    parameters = true
    model = {strength = "Weibull", stress = "Weibull", copula = "clayton"}
    truths = [{strength = "Weibull(3, 10)", stress = "Weibull(2, 6)", copula = "ClaytonCopula(2)"}]
    designs = [{strength = "SRS(30)", stress = "SRS(30)"}]
    """
    result = read(tmp_path, text).run(tmp_path / "results")
    assert list(result.table.true_r) == pytest.approx([0.936239493101843] * 2)
    assert result.table.failed.sum() == 0
    assert result.parameter_table.iloc[-1][["parameter", "true_value"]].tolist() == [
        "copula.theta",
        2,
    ]
    with pytest.raises(jssr.InputError, match="truths"):
        read(tmp_path, text.replace("Copula(2)", "Copula(3)")).run(tmp_path / "results")
    with pytest.raises(jssr.InputError, match="for independent samples"):
        read(tmp_path, text.replace("two-step", "mann-whitney"))


def test_fixed_numbers_and_several_stresses(tmp_path):
    text = """
    systems = ["Between", "RepeatedLoad(mean=[2, 0])"]
    model = {strength = "Exponential", stress = [1, "3"]}
    truths = [{strength = "Exponential(2)", stress = [1, 3.0]}]
    designs = [{strength = "SRS(5)"}]
    """
    low, high = math.exp(-0.5), math.exp(-1.5)
    expected = [low - high, low + (1 - low) * math.exp(-2)]
    assert read(tmp_path, text)._plan.true_values[0][0] == pytest.approx(expected)

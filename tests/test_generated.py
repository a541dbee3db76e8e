"""A few of the generated cases, and the soundness of the reference and the verdicts behind them."""

import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import jssr
from benchmarks.generated import accuracy, cases, checks
from benchmarks.generated.catalogue import FAMILIES
from benchmarks.generated.checks import Check
from benchmarks.generated.reference.estimation import CRITERIA
from benchmarks.generated.reference.samples import DESIGNS
from benchmarks.generated.verdicts import Outcome, judge, judge_check, passes

INDEX = {family.name: index for index, family in enumerate(FAMILIES)}
OUT_BY = "The result may be out by 1e-07 of the smaller of R and 1 - R"


def case_of(family, position):
    return cases.generate(INDEX[family] * cases.PER_FAMILY + position)


@pytest.mark.parametrize(
    ("family", "position"),
    [("Chen", 0), ("Chen", 4), ("DistantWeibulls", 4), ("ThreeRates", 4), ("Weibull", 1)],
)
def test_a_legal_case_is_right(family, position):
    assert judge(case_of(family, position)) == (Outcome.RIGHT, "")


def test_an_illegal_case_is_refused_with_its_cause():
    assert judge(case_of("LinearRate", 4)).outcome == Outcome.REFUSED_ILLEGAL


def test_a_fit_to_other_data_is_wrong_in_every_check_that_rests_on_the_data():
    case = case_of("Weibull", 1)
    data = case.sides[0].data
    name = "values" if "values" in data.arguments else "upper"
    data.arguments[name] = data.arguments[name] * 1.05  # the reference keeps the true ones
    outcome, detail = judge(case)
    assert outcome == Outcome.WRONG
    assert all(label in detail for label in ("log-likelihood", "criterion", "standard error"))


def warned(category, message, value=np.nan):
    warnings.warn(message, category, stacklevel=1)
    return value


def raised(error):
    raise error


@pytest.mark.parametrize(
    ("ask", "cause", "outcome"),
    [
        (lambda: 1e-20 * (1 + 5e-9), None, Outcome.RIGHT),
        (lambda: 1e-20 * (1 + 2e-8), None, Outcome.WRONG),
        (lambda: np.nan, None, Outcome.WRONG),
        (lambda: warned(jssr.JssrWarning, OUT_BY, 1.00000009e-20), None, Outcome.REFUSED_LEGAL),
        (lambda: warned(jssr.JssrWarning, OUT_BY, 1.00000011e-20), None, Outcome.WRONG),
        (lambda: warned(RuntimeWarning, "overflow"), None, Outcome.WRONG),
        (lambda: warned(jssr.JssrWarning, "lost", [np.nan, 0.0]), None, Outcome.WRONG),
        (lambda: warned(jssr.JssrWarning, "lost", [np.nan, 1e-20]), None, Outcome.REFUSED_LEGAL),
        (lambda: raised(jssr.FitError("lost")), None, Outcome.REFUSED_LEGAL),
        (lambda: raised(ValueError("shapes")), None, Outcome.RAW),
        (lambda: 1e-20, "negative", Outcome.WRONG),
        (lambda: raised(jssr.FitError("no optimum")), "negative", Outcome.WRONG),
        (lambda: raised(jssr.InputError("it is negative")), "negative", Outcome.REFUSED_ILLEGAL),
    ],
)
def test_the_verdict_on_an_answer(ask, cause, outcome):
    assert judge_check(Check("R", ask, 1e-20), cause).outcome == outcome


def test_a_run_fails_on_any_fault_or_too_many_refusals():
    counts = Counter({Outcome.RIGHT: 90, Outcome.REFUSED_LEGAL: 10, Outcome.REFUSED_ILLEGAL: 50})
    assert passes(counts)
    for outcome in (Outcome.REFUSED_LEGAL, Outcome.WRONG, Outcome.RAW):
        assert not passes(counts + Counter([outcome]))


def test_the_default_run_has_every_design_estimator_question_and_method():
    groups = cases.numbers(500, list(INDEX.values()))
    plans = [cases.plan_of(number) for group in groups for number in group]
    assert len(plans) == 500
    assert {plan.design for plan in plans} == {None, *DESIGNS}
    assert {plan.estimator for plan in plans} == {None, *CRITERIA}
    assert {plan.question for plan in plans} == set(cases.QUESTIONS)
    assert {method for plan in plans for method in plan.methods} == set(cases.METHODS)


def test_the_reference_is_far_more_accurate_than_the_tolerances():
    shares = list(accuracy.quick_errors())
    for name in ("TwoNormals", "ThreeRates", "Fisk", "Triangle"):
        side = cases.draw_side(FAMILIES[INDEX[name]], np.random.default_rng(1))
        shares.append((name, accuracy.printed_error(side) / checks.RELATIVE))
    assert [name for name, share in shares if not share * accuracy.MARGIN <= 1] == []


def test_the_reference_imports_neither_jssr_nor_jax():
    code = (
        "import sys; sys.modules.update(jssr=None, jax=None); "
        "from benchmarks.generated.reference import estimation, integral, laws, samples, targets"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])

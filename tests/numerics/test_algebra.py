"""Rewriting changes no value: random formulas, with logs and derivatives, against mpmath."""

import math
import random

import jax.numpy as jnp
import mpmath as mp
import pytest

from jssr._numerics.algebra.evaluation import Evaluation
from jssr._numerics.algebra.nodes import Range, Variable
from jssr._numerics.algebra.reading import Reader
from jssr._numerics.algebra.rules import Algebra
from jssr._runtime.user_code.programs import SCALAR, Program

LEAVES = ["x", "x", "x", "a", "b", "c", "1", "1", "2", "0.5"]
TEMPLATES = [
    *("({} + {})", "({} - {})", "({} - {})", "({} * {})", "({} / {})", "(1 - {})", "(1 + {})"),
    *("exp({})", "exp(-{})", "exp(-{})", "log({})", "expm1({})", "log1p({})", "sqrt({})"),
    *("({}**a)", "({}**-c)", "({}**2)", "({}**-1)", "({}**1.5)", "fabs({})", "tanh({})", "sin({})"),
]
NAMES = ("exp", "log", "expm1", "log1p", "sqrt", "tanh", "sin", "fabs")
#: a is positive, b is any number, c lies between 0 and 1, and x is positive.
RANGES = [
    Range(0, math.inf, False),
    Range(closed=False),
    Range(0, 1, False),
    Range(0, math.inf, False),
]


def random_formula(rng, depth, subformulas):
    """Parts recur, as in a real formula, so that terms can cancel."""
    if subformulas and rng.random() < 0.2:
        return rng.choice(subformulas)
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(LEAVES)
    template = rng.choice(TEMPLATES)
    subformulas.append(
        template.format(
            *(random_formula(rng, depth - 1, subformulas) for _ in range(template.count("{}")))
        )
    )
    return subformulas[-1]


def as_function(text, library):
    return eval(f"lambda a, b, c, x: 0 * x + {text}", {n: getattr(library, n) for n in NAMES})


def well_conditioned(text, point):
    """The exact value and derivative, if the plain evaluation in doubles is near them."""
    try:
        plain = as_function(text, math)(*point)
        with mp.workdps(50):
            exact = as_function(text, mp)
            value = exact(*map(mp.mpf, point))
            derivative = mp.diff(lambda x: exact(*map(mp.mpf, point[:3]), x), point[3])
    except (ArithmeticError, ValueError, TypeError):
        return None
    real = all(isinstance(number, mp.mpf | float) for number in (plain, value, derivative))
    is_accurate = real and 1e-6 < abs(value) < 1e6 and abs(plain - value) < 1e-13 * abs(value)
    return (float(value), float(derivative)) if is_accurate else None


@pytest.mark.parametrize("seed", range(3))
def test_a_random_formula_keeps_its_value_its_log_and_its_derivative(seed):
    rng, tried = random.Random(seed), 0
    while tried < 100:
        text = random_formula(rng, 4, [])
        point = [rng.uniform(*ends) for ends in ((0.2, 3), (-2, 2), (0.1, 0.9), (0.1, 3))]
        if (expected := well_conditioned(text, point)) is None:
            continue
        tried, (value, derivative) = tried + 1, expected
        program, algebra = Program(as_function(text, jnp), *[SCALAR] * 4), Algebra()
        variables = [Variable(n, bounds, n == 3) for n, bounds in enumerate(RANGES)]
        (node,) = Reader(algebra).read(program.jaxpr, program.consts, variables)
        at = Evaluation(algebra, list(map(jnp.float64, point)))
        assert at(node) == pytest.approx(value, rel=1e-10), text
        assert node.range.low - 1e-9 <= value <= node.range.high + 1e-9, text
        if value > 0:
            assert at(algebra.log(node)) == pytest.approx(math.log(value), abs=1e-10), text
        else:
            assert jnp.isnan(at(algebra.log(node))), text
        if not math.isnan(actual := at(algebra.derivative(node, variables[3]))):  # as at sqrt(0)
            assert actual == pytest.approx(derivative, rel=1e-8, abs=1e-9), text

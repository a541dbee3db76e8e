"""The case that a seed and a number stand for. Case 17004 is the case 4 of the family 17.

jssr compiles anew for each family, kind of target and kind of sample, but not for other parameters,
units or values. So the cases of a family come in rounds, each of which draws a few kinds of target
and of sample and uses them again.
"""

import inspect
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.generated.catalogue import FAMILIES, NORMAL, WEIBULL, Family
from benchmarks.generated.reference.estimation import CRITERIA
from benchmarks.generated.reference.laws import Law
from benchmarks.generated.reference.samples import DESIGNS, Data

PER_FAMILY = 1000
#: Tail probabilities at which loads are placed and methods are compared.
TAILS = np.array([1e-15, 1e-9, 1e-6, 1e-3, 0.03, 0.2, 0.45])
METHODS = "cdf sf pdf hazard logcdf logsf logpdf cumulative_hazard ppf isf".split()  # noqa: SIM905


@dataclass(frozen=True)
class Side:
    """A distribution at its true parameters, and its sample if it is to be fitted."""

    family: Family
    params: dict[str, float]
    data: Data | None = None

    @property
    def free(self) -> list[str]:
        return self.family.free.split() if self.data else []

    def law(self, **changes: float) -> Law:
        return self.family.law(**self.params | changes)

    def __str__(self) -> str:
        params = ", ".join(f"{name}={value!r}" for name, value in self.params.items())
        return f"{self.family.name}({params})"


class Plan(NamedTuple):
    """What decides which kernels a case needs. ``question`` is a key of ``QUESTIONS``."""

    question: str
    estimator: str | None = None
    design: str | None = None
    fits_stress: bool = False
    methods: tuple[str, ...] = ()


@dataclass(frozen=True)
class Case:
    """``sides`` are the strength and then the stresses, of which a fixed load is a float."""

    number: int
    plan: Plan
    sides: list[Side | float]
    target: str | None
    options: dict

    @property
    def family(self) -> Family:
        return FAMILIES[self.number // PER_FAMILY]

    def __str__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        question = f"{self.target}({options})" if self.target else self.plan.question
        question = " ".join(self.plan.methods) or question
        fitted = f"{self.plan.estimator} from {self.plan.design}"
        sides = " against ".join(map(str, self.sides))
        return f"{question}, {fitted if self.plan.estimator else 'known'}: {sides}"


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_side(family: Family, rng: Generator) -> Side:
    values = family.draw(10 ** rng.uniform(-9, 9), lambda *ends: _log_uniform(rng, *ends))
    names = inspect.signature(family.law).parameters
    return Side(family, dict(zip(names, map(float, values), strict=True)))


def landmarks(law: Law) -> np.ndarray:
    """Quantiles out to both far tails, in order.

    Those within 1e-5 of an end other than 0 are left out: rounding x itself moves the tail there by
    over 1e-11, and no one could be asked for 1e-8.
    """
    x = np.concatenate([law.ppf(TAILS), law.isf(TAILS[::-1])])
    return x[np.minimum(x - law.lower, law.upper - x) > 1e-5 * np.abs(x)]


def _stress_near(law: Law, centre: float, rng: Generator) -> Side:
    """A Weibull against a positive strength, and a normal against one on the whole line."""
    if law.lower >= 0:
        return Side(WEIBULL, {"shape": _log_uniform(rng, 1, 30), "scale": centre})
    reach = max(law.spread(), abs(centre - float(law.ppf(0.5))))
    return Side(NORMAL, {"loc": centre, "scale": reach * _log_uniform(rng, 0.03, 1)})


def _load(law: Law, rng: Generator) -> float:
    return float(rng.choice(landmarks(law)))


def _stress(law: Law, rng: Generator) -> Side:
    return _stress_near(law, _load(law, rng), rng)


def _s_out_of_k(law: Law, rng: Generator) -> tuple:
    k = int(rng.integers(2, 9))
    return [_stress(law, rng)], "SOutOfK", {"s": int(rng.integers(1, k + 1)), "k": k}


def _between(law: Law, rng: Generator) -> tuple:
    centres = np.sort(rng.choice(landmarks(law), 2, replace=False)).tolist()
    return [_stress_near(law, centre, rng) for centre in centres], "Between", {}


def _repeated_load(law: Law, rng: Generator) -> tuple:
    loads = _log_uniform(rng, 2, 1e6)
    options = {"count": int(loads)} if rng.integers(2) else {"mean": loads}
    return [_stress(law, rng)], "RepeatedLoad", options


def _quantile(law: Law, rng: Generator) -> tuple:
    return [_load(law, rng)], "Quantile", {"p": float(rng.choice([1e-6, 0.01, 0.1, 0.5, 0.999]))}


#: Each gives the stresses, the name of jssr's target and its arguments.
QUESTIONS = {
    "methods": lambda law, rng: ([], None, {}),
    "mean": lambda law, rng: ([], None, {}),
    "fixed load": lambda law, rng: ([_load(law, rng)], None, {}),
    "random stress": lambda law, rng: ([_stress(law, rng)], None, {}),
    "as the stress": lambda law, rng: ([_stress(law, rng)], None, {}),
    "s out of k": _s_out_of_k,
    "between": _between,
    "repeated load": _repeated_load,
    "quantile": _quantile,
    "safety factor": lambda law, rng: ([float(law.ppf(0.5)) / 2], "SafetyFactor", {}),
}
_RARER = ["as the stress", "s out of k", "between", "repeated load", "quantile", "safety factor"]
_ROUND = 12


def _round_of_plans(family: Family, rng: Generator) -> list[Plan]:
    rare = Plan(str(rng.choice(_RARER)))
    methods = Plan("methods", methods=tuple(rng.choice(METHODS, 3, replace=False).tolist()))
    question = str(rng.choice(["fixed load", "random stress", rare.question]))
    design, other_design = rng.choice(list(DESIGNS), 2, replace=False).tolist()
    both = question == "random stress" and bool(rng.integers(2))
    fit = Plan(question, "mle", design, both)
    estimator = str(rng.choice(["mle", "mle", "mle", "mps", "lse", *CRITERIA]))
    if estimator != "mle":  # the others need ordered failures
        other_design = str(rng.choice(["complete", "type_ii"]))
    other_fit = Plan(question, estimator, other_design, both)
    if not family.free:
        fit = other_fit = Plan(question)
    stress, load, mean = map(Plan, ("random stress", "fixed load", "mean"))
    return [stress, fit, methods, rare, load, other_fit, mean, fit, stress, rare, other_fit, load]


def plan_of(number: int, seed: int = 0) -> Plan:
    index, position = divmod(number, PER_FAMILY)
    round_, turn = divmod(position, _ROUND)
    return _round_of_plans(FAMILIES[index], np.random.default_rng([seed, index, round_, 1]))[turn]


def generate(number: int, seed: int = 0) -> Case:
    family, plan = FAMILIES[number // PER_FAMILY], plan_of(number, seed)
    rng = np.random.default_rng([seed, number])
    side = draw_side(family, rng)
    others, target, options = QUESTIONS[plan.question](side.law(), rng)
    if plan.design:
        side = replace(side, data=DESIGNS[plan.design](side.law(), rng))
    if plan.fits_stress:
        others = [replace(others[0], data=DESIGNS["complete"](others[0].law(), rng))]
    sides = [*others, side] if plan.question == "as the stress" else [side, *others]
    return Case(number, plan, sides, target, options)


def numbers(count: int, indices: list[int]) -> list[list[int]]:
    """The first ``count`` cases of those families, shared evenly, as a list for each family."""
    shares = [len(range(n, count, len(indices))) for n in range(len(indices))]
    return [
        [index * PER_FAMILY + position for position in range(share)]
        for index, share in zip(indices, shares, strict=True)
        if share
    ]

"""The sample size that demonstrates a required R, found by simulating the test."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jssr._api.display import Displayed, Paragraph, TextTable
from jssr._api.formatting import number, probability
from jssr._api.progress import progress_bar
from jssr._api.targeted import check_resamples
from jssr._errors import ApproximationWarning, InputError, whole_number
from jssr._families.copulas.base import Copula, require_copula
from jssr._families.fixed import as_number_if_fixed, is_fixed
from jssr._inference.interval_method import IntervalMethod
from jssr._inference.intervals import INTERVALS, as_interval_method
from jssr._model.engineering import number_between
from jssr._model.links import LOGIT
from jssr._model.model import Model, Side
from jssr._model.systems import as_target
from jssr._model.targets import Target
from jssr._samples.designs import SRS
from jssr._study.power import Simulation, first_guess, smallest_size

#: The limit on the replicates for one size, at which the standard error of the power is at most
#: 0.0005.
_MOST_REPLICATES = 10**6
#: The most values that the default method may resample for one sample size. Past it the plan is for
#: the profile likelihood, which trades some accuracy of the level for speed.
_MOST_RESAMPLED = 3e7
#: The successes, and the failures, that the replicates must be expected to hold: the usual
#: condition for a normal approximation to the binomial.
_FEWEST_OUTCOMES = 10
#: By default ``(resamples + 1) (1 - level)`` is this number. More would give the test a little more
#: power, at a proportional cost.
_RESAMPLES_IN_TAIL = 5
#: The first guess is rough, so a plan is refused without a search only if the guess exceeds
#: ``largest`` by this factor.
_GUESS_ALLOWANCE = 1.5
#: If a smaller share of the experiments gives a bound, the error message names that as a cause.
_ENOUGH_ANSWERED = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class SamplePlan(Displayed):
    """What ``plan`` returns.

    Attributes:
        n: The sample size: what was given to ``design``.
        designs: The design of the strength and of the stress; ``None`` for one that needs no data.
        power: The share of the simulated experiments that demonstrated the requirement.
        power_stderr: Its Monte Carlo standard error.
        method: The method of ``Fit.test`` or ``Fit.interval`` for which that is the power.
        chosen: For each method that then answered, its share of the experiments. The rest had no
            fit or no answer, and count as failing to demonstrate it.
        model: The model to fit.
        required: The value to be demonstrated.
        level: The confidence.
        truth: The true value, for the distributions that were assumed.
        tried: The simulated power of every size that was tried. For one that was clearly too small
            or too large, it rests on fewer experiments.
    """

    n: int
    designs: tuple[Any, Any]
    power: float
    power_stderr: float
    method: str
    chosen: dict[str, float]
    model: Model
    required: float
    level: float
    truth: float
    tried: dict[int, float]
    _name: str = "R"
    _shown: Callable[[float], str] = probability

    def _paragraphs(self) -> list[Paragraph]:
        sides = zip(("strength", "stress"), (self.model.strength, self.model.stress), strict=True)
        rows = [
            (label, repr(side), "known" if design is None else repr(design))
            for (label, side), design in zip(sides, self.designs, strict=True)
        ]
        shares = self.chosen | {"no answer": 1 - sum(self.chosen.values())}
        chosen = ", ".join(f"{name} {share:.1%}" for name, share in shares.items() if share > 1e-9)
        return [
            f"n = {self.n} demonstrates {self._name} > {self.required!r} with "
            f"{100 * self.level:g}% confidence, if it is truly {self._shown(self.truth)}",
            TextTable(rows, left=3, header=False),
            f"Power {self.power:.3f}, with a Monte Carlo standard error of {self.power_stderr:.3f}",
            f'Test by method="{self.method}"' + f" ({chosen})" * (self.chosen != {self.method: 1}),
        ]


def _all_free(side: Any) -> Any:
    """A side or a copula with every parameter made free. Fixed numbers stay as they are."""
    if isinstance(side, list | tuple):
        return list(map(_all_free, side))
    return side if is_fixed(side) else side.replace(**dict.fromkeys(side.params))


def model_of(strength: Side, stress: Side, copula: Copula | None) -> Model:
    """The default model to fit: the families of the truth, with every parameter free."""
    truth = Model(strength, stress, copula=copula and require_copula("copula", copula))
    sides = map(_all_free, as_number_if_fixed((truth.strength, truth.stress)))
    return Model(*sides, copula=copula and _all_free(copula))


def _default_method(simulation: Simulation, n: int, linked_required: float) -> IntervalMethod:
    """``"auto"``; or ``"profile"``, with a warning, if ``"auto"`` would resample too much."""
    share, values = simulation.share_resampled(n, linked_required)
    if share * values * simulation.replicates * simulation.resamples <= _MOST_RESAMPLED:
        return INTERVALS["auto"]
    warnings.warn(
        f'Here "auto" would resample {share:.0%} of the experiments, which takes long. The plan is '
        'for method="profile", whose confidence may fall somewhat short, so that n may be too '
        'small. To wait for the other, give method="auto".',
        ApproximationWarning,
        stacklevel=3,
    )
    return INTERVALS["profile"]


def plan(
    strength: Side,
    stress: Side,
    system: Target | None = None,
    *,
    required: float,
    level: float = 0.95,
    power: float = 0.8,
    design: Callable[[int], Any] = SRS,
    model: Model | None = None,
    copula: Copula | None = None,
    method: str | IntervalMethod | None = None,
    replicates: int = 4000,
    resamples: int | None = None,
    largest: int = 2000,
    seed: int = 0,
    progress: bool | None = None,
) -> SamplePlan:
    """The sample size that will demonstrate a required R, with a given confidence and power.

    An experiment demonstrates it if its lower confidence bound exceeds ``required``. The power is
    the chance of that, if the distributions are truly those given. A large-sample formula gives a
    first guess, and sizes near it are simulated until the least one with that power is found, to
    within the Monte Carlo error.

    Args:
        strength: The distribution that is assumed true, or a number; or a list of them.
        stress: Likewise. A number is a fixed load.
        system: A system, or any other target that is to exceed a value. With none, R for one
            component.
        required: The value to be demonstrated. It must be below the true one.
        level: The confidence of the lower bound.
        power: The chance of success that is wanted.
        design: A function from a whole number ``n`` to a design, which serves each side that has
            free parameters, or to a ``(strength, stress)`` pair of them. It is ``SRS`` by default;
            another is ``lambda n: jssr.TypeII(2 * n, n)``.
        model: What will be fitted. By default, the same families with every parameter free. Give
            it to say that a shape, or the stress, will be taken as known.
        copula: The true dependence, if the data will be pairs.
        method: Any method of ``Fit.test``. By default ``"auto"``; or ``"profile"``, with a
            warning, where that would have to resample more than 30 million values for each size.
        replicates: Experiments for each size.
        resamples: For a method that resamples. By default ``5 / (1 - level) - 1``, which is 99 at
            95%. The final test has a little more power if it takes more.
        largest: The greatest ``n`` to consider.
        seed: For the simulation.
        progress: Whether to show a progress bar; by default, in a terminal or a notebook.

    Returns:
        The size and its designs, with the power, its Monte Carlo error and the method.

    Raises:
        InputError: An argument is not allowed, the truth does not exceed ``required``, or no size
            up to ``largest`` has the power.

    Warns:
        ApproximationWarning: By default, the plan is for ``"profile"``.

    Examples:
        >>> found = jssr.plan(jssr.Exponential(1000), 1, required=0.997, method="logit")
        >>> found.n, found.designs
        (6, (SRS(6), None))
    """
    level, power = number_between("level", level, 0.5), number_between("power", power, 1 - level)
    replicates, largest = whole_number("replicates", replicates), whole_number("largest", largest)
    fewest = round(_FEWEST_OUTCOMES / min(power, 1 - power))
    if not fewest <= replicates <= _MOST_REPLICATES:
        raise InputError(
            f"A power of {power:g} needs at least {fewest:,} replicates, and the limit is "
            f"{_MOST_REPLICATES:,}; there are {replicates:,}."
        )
    if not callable(design):
        raise InputError(
            f"design must be a function of n, such as lambda n: jssr.TypeII(2 * n, n), not "
            f"{design!r:.80}."
        )
    if resamples is None:
        resamples = math.ceil(_RESAMPLES_IN_TAIL / (1 - level) - 1e-6) - 1
    check_resamples(resamples := whole_number("resamples", resamples), np.array([level]))
    test_method = None if method is None else as_interval_method(method)
    model = model_of(strength, stress, copula) if model is None else model
    truth, target = (strength, stress, copula), as_target(system)
    simulation = Simulation(model, truth, target, design, level, replicates, resamples, seed)
    link, name = simulation.functional.link, simulation.functional.name
    required = number_between("required", required, link.lower, link.upper)
    as_text = probability if link == LOGIT else number
    linked_required = float(link(np.float64(required)))
    if not simulation.linked > linked_required + 1e-9 * abs(linked_required):
        raise InputError(
            f"{name} is {as_text(simulation.value)} for these distributions, so no sample size can "
            f"demonstrate that it exceeds {required!r}. Require less than that."
        )
    too_many = (
        f"{name} is {as_text(simulation.value)}, and to demonstrate {required!r} would take more "
        f"than largest = {largest:,}"
    )
    remedy = "Require less, accept less power, or raise largest."
    guess = first_guess(simulation, linked_required, power)
    if guess > _GUESS_ALLOWANCE * largest:
        raise InputError(f"{too_many}: about n = {guess:.2g}. {remedy}")
    start = min(simulation.feasible(math.ceil(guess)), largest)
    test_method = test_method or _default_method(simulation, start, linked_required)
    with progress_bar(0, progress, " experiments") as bar:
        power_at = partial(simulation.power, linked_required, test_method, bar)
        n, tried = smallest_size(power_at, start, power, level, largest)
    if n is None:
        last = tried[largest]
        unanswered = f", and {1 - last.answered:.0%} of experiments give no bound"
        unanswered *= last.answered < _ENOUGH_ANSWERED
        raise InputError(f"{too_many}, whose power is {last.share:.2f}{unanswered}. {remedy}")
    achieved = tried[n]
    shares = {
        method_name: count / achieved.run for method_name, count in achieved.methods.most_common()
    }
    return SamplePlan(
        n,
        simulation.designs(n),
        achieved.share,
        achieved.stderr,
        test_method.name,
        shares,
        model,
        required,
        level,
        simulation.value,
        {size: tried[size].share for size in sorted(tried) if tried[size].run > 1},
        name,
        as_text,
    )

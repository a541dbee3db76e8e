"""The power of a test of a requirement, by simulation, and the smallest sample size with enough.

Let ``d`` be the true target minus the required value, and ``s / sqrt(n)`` the standard error of its
estimate, both on the link's scale. With ``z`` the standard normal quantile function, a one-sided
test in large samples has (Lachin, 1981)::

    z(power) = sqrt(n) d / s - z(level)

Solving for ``n`` gives the first guess. Each later size follows from the same relation and the last
simulated power, safeguarded by bisection.
"""

import math
from collections import Counter
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jssr._api.fitting import check_consistent
from jssr._api.inputs import space_of
from jssr._api.reliability import failure_probability
from jssr._errors import InputError
from jssr._estimation.criteria.objective import LIKELIHOOD
from jssr._inference.interval_method import IntervalMethod, PValue, answer
from jssr._inference.intervals import AUTO, Delta
from jssr._inference.target_estimate import TargetEstimate
from jssr._model.links import LOGIT
from jssr._model.model import Model
from jssr._model.targets import Target
from jssr._numerics.random import seed_words
from jssr._runtime.batching import padded_width
from jssr._samples.schemes.sources import Population, pinned_source
from jssr._study.grid import Entry, designs_of, list_lengths, pinned_designs, true_value, truths_of
from jssr._study.replicates import Replicates

#: The size and the number of the experiments that give the first guess. They are small because the
#: guess only starts the search.
_PILOT_SIZE, _PILOT_REPLICATES = 30, 128
#: The experiments before a size's power is first examined, which then has a standard error of at
#: most 0.032; and the most values to hold at a time, which bounds the memory.
_FIRST_LOOK, _MOST_VALUES = 250, 2**22
#: The simulation of a size stops once its power is this many standard errors from the wanted one.
#: It is large because the power is examined repeatedly.
_STOPPING_SCORE = 3.5
#: Samples are padded to a width that is already compiled, if that is at most this many times their
#: own. It trades work on padding against another compilation.
_MOST_PADDING = 3

_normal_quantile = NormalDist().inv_cdf
#: Within this of 1, the logit of R is computed from 1 - R, to avoid cancellation.
_NEARLY_CERTAIN = 1e-6
#: How many sizes, each double the last, are offered to a design before its error is raised.
_MOST_DOUBLINGS = 10
#: The floor of the first guess, since the large-sample formula may ask for too few values to fit.
_SMALLEST_GUESS = 3.0
#: Keeps the estimate of ``sqrt(n) d / s`` positive when the power is no more than ``1 - level``.
_SMALLEST_EFFECT = 1e-3
#: The least ratio of one size to the last, since a power near 1 says little about the distance.
_LEAST_RATIO = 0.25
#: The greatest ratio of one size to the last, since a low power says as little.
_GREATEST_RATIO = 4.0
#: After this many sizes, every other step bisects the bracket or at least doubles the size.
_STEPS_BEFORE_BISECTION = 4


class Power(NamedTuple):
    """The outcome of the simulated experiments of one size."""

    successes: int
    run: int
    methods: Counter[str]  # how many each answered
    complete: bool  # whether all the replicates were run

    @property
    def share(self) -> float:
        """The estimated power: the share of the experiments that demonstrated the requirement."""
        return self.successes / self.run

    @property
    def stderr(self) -> float:
        return math.sqrt(self.share * (1 - self.share) / self.run)

    @property
    def answered(self) -> float:
        """The share of the experiments that gave a p-value."""
        return self.methods.total() / self.run


class _CalibrationStub(Delta):
    """Stands in for the calibrated test, to show where ``"auto"`` would use it."""

    name = "calibrated"


class Simulation:
    """Experiments of any size from one truth. The seed and the size fix their random numbers."""

    def __init__(
        self,
        model: Model,
        truth: tuple[Any, ...],
        target: Target,
        design: Callable[[int], Any],
        level: float,
        replicates: int,
        resamples: int,
        seed: int,
    ) -> None:
        self.model, self.space, self.design = model, space_of(model), design
        self.level, self.replicates, self.resamples = level, replicates, resamples
        self.words, self.functional = seed_words(seed), self.space.functional(target)
        label, items, copula = truths_of([truth], model)[0]
        if isinstance(items[0], Population):
            raise InputError(
                "A plan needs distributions. Fit those values first, and give the fit's."
            )
        self.truth = Entry(label, tuple(map(pinned_source, items)), copula and copula._pinned())
        self.value = true_value(self.truth, self.space, target)
        with np.errstate(all="ignore"):
            self.linked = float(self.functional.link(np.float64(self.value)))
            if self.functional.link == LOGIT and self.value > 1 - _NEARLY_CERTAIN:
                strength, stress = self.space.sides(self.truth.items)
                failure = failure_probability(strength, stress, target, copula=copula)
                self.linked = -float(self.functional.link(np.float64(failure)))
        self._compiled: set[int] = set()
        self._pilot = self.feasible(_PILOT_SIZE)

    def designs(self, n: int) -> tuple[Any, Any]:
        """The designs of the strength and of the stress at size ``n``; ``None`` if not sampled."""
        design = self.design(n)
        if isinstance(design, list | tuple) and len(design) == 2:
            return design[0], design[1]
        split, is_needed = self.space.layout.strengths, self.space.layout.in_likelihood
        needs_strength, needs_stress = any(is_needed[:split]), any(is_needed[split:])
        return design if needs_strength else None, design if needs_stress else None

    def feasible(self, n: int) -> int:
        """``n``, or a greater size if the design needs one, as for a set number of failures."""
        errors = []
        for size in (n * 2**doublings for doublings in range(_MOST_DOUBLINGS)):
            try:
                self.designs(size)
            except InputError as error:
                errors.append(error)
            else:
                return size
        raise errors[0]

    def _width(self, size: int) -> int:
        """The width to pad a sample to: one that is already compiled, if it is near enough."""
        narrowest = padded_width(size)
        width = min(
            (w for w in self._compiled if narrowest <= w <= _MOST_PADDING * narrowest),
            default=narrowest,
        )
        self._compiled.add(width)
        return width

    def _batches(self, n: int) -> tuple[Callable[[int, int], TargetEstimate], int]:
        """A function that fits experiments ``first`` to ``stop - 1``, and their padded size."""
        entries = designs_of([self.designs(n)], self.model)
        designs = pinned_designs(entries, [self.truth], self.space)[0].items
        sizes = [design.size for design in designs if design is not None]
        widths = {size: self._width(size) for size in sorted(sizes, reverse=True)}

        def fitted(first: int, stop: int) -> TargetEstimate:
            batch = Replicates(
                self.space,
                list_lengths(self.model),
                self.truth.items,
                designs,
                self.words,
                np.column_stack(np.broadcast_arrays(0, n, np.arange(first, stop))),
                np.array([1 - self.level, 1.0]),
                self.resamples,
                widths,
                self.truth.copula,
            )
            batch.check_draws()
            check_consistent(LIKELIHOOD, self.space, batch.data)
            return TargetEstimate(batch.fitted(LIKELIHOOD), self.functional, batch.resampling)

        return fitted, sum(widths[size] for size in sizes)

    def deviation(self) -> float:
        """``s``: the pilot's median standard error of the link, times ``sqrt(n)``; or NaN."""
        stderr = self._batches(self._pilot)[0](0, _PILOT_REPLICATES).linked_stderr
        usable = stderr[np.isfinite(stderr)]
        return float(np.median(usable)) * math.sqrt(self._pilot) if len(usable) else math.nan

    def share_resampled(self, n: int, linked_required: float) -> tuple[float, int]:
        """The share of experiments for which ``"auto"`` resamples, and the values in each."""
        (fitted, values), stub = self._batches(n), _CalibrationStub()
        method = AUTO._replacing(stub)
        outcome = answer(method, fitted(0, _PILOT_REPLICATES), PValue(linked_required, True))
        return sum(float(rows.mean()) for used, rows in outcome.served if used is stub), values

    def power(
        self, linked_required: float, method: IntervalMethod, bar: Any, n: int, wanted: float | None
    ) -> Power:
        """Simulate the test at size ``n``, stopping once its power is clearly not ``wanted``."""
        if n < self._pilot and self.feasible(n) != n:
            return Power(0, 1, Counter(), True)
        (fitted, values), successes, done, methods = self._batches(n), 0, 0, Counter[str]()
        bar.set_description(f"n = {n}", refresh=False)
        bar.reset(self.replicates)
        while done < self.replicates:
            step = min(
                max(done, _FIRST_LOOK), max(_MOST_VALUES // values, 1), self.replicates - done
            )
            outcome = answer(method, fitted(done, done + step), PValue(linked_required, True))
            successes += int(np.sum(outcome.values[0] <= (1 - self.level) * (1 + 1e-9)))
            for used, rows in outcome.served:
                methods += Counter({used.name: int(np.sum(rows & ~np.isnan(outcome.values[0])))})
            done += step
            bar.update(step)
            if wanted is not None and done >= _FIRST_LOOK:
                deviation = math.sqrt(done * wanted * (1 - wanted))
                if abs(successes - wanted * done) > _STOPPING_SCORE * deviation:
                    break
        return Power(successes, done, methods, done == self.replicates)


def first_guess(simulation: Simulation, linked_required: float, power: float) -> float:
    """The size at which a normal estimate, with the standard error at the truth, has the power."""
    margin = (_normal_quantile(simulation.level) + _normal_quantile(power)) * simulation.deviation()
    root = margin / (simulation.linked - linked_required)
    return max(root * root, _SMALLEST_GUESS) if math.isfinite(root) else _PILOT_SIZE


def _size_ratio(last: Power, wanted: float, level: float) -> float:
    """The next size over the last, by the large-sample relation of power to size."""
    power = (last.successes + 0.5) / (last.run + 1)  # never 0 or 1, whose quantiles are infinite
    effect = max(_normal_quantile(power) + _normal_quantile(level), _SMALLEST_EFFECT)
    wanted_effect = _normal_quantile(wanted) + _normal_quantile(level)
    return min(max((wanted_effect / effect) ** 2, _LEAST_RATIO), _GREATEST_RATIO)


def smallest_size(
    power_at: Callable[[int, float | None], Power],
    n: int,
    wanted: float,
    level: float,
    largest: int,
) -> tuple[int | None, dict[int, Power]]:
    """The least size with the power, as far as the simulation can tell; and all that were tried.

    The normal score of the power rises as the root of the size, from that of ``1 - level``. Each
    step follows that curve from the last size, inside the sizes that are known to fail and to pass.
    """
    tried = {n: power_at(n, wanted)}
    while True:
        smallest_passing = min((k for k in tried if tried[k].share >= wanted), default=largest + 1)
        largest_failing = max((k for k in tried if k < smallest_passing), default=0)
        if largest_failing >= largest:
            return None, tried
        if (best := tried.get(smallest_passing)) is not None:
            near = best.complete and best.share - wanted < best.stderr
            if near or smallest_passing - largest_failing <= max(1, smallest_passing // 100):
                if best.complete:
                    return smallest_passing, tried
                tried[n := smallest_passing] = power_at(smallest_passing, None)
                continue
        guess = math.ceil(n * _size_ratio(tried[n], wanted, level))
        if len(tried) > _STEPS_BEFORE_BISECTION and len(tried) % 2:
            guess = max(guess, 2 * n) if best is None else (largest_failing + smallest_passing) // 2
        n = max(min(guess, smallest_passing - 1), largest_failing + 1)
        tried[n] = power_at(n, wanted)

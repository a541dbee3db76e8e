"""The power of a test of a requirement at any sample size, and the least size with enough."""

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

#: The size and the number of the experiments that give the first guess.
_PILOT_SIZE, _PILOT = 30, 128
#: Experiments before the first look at a size's power; and the most values to hold at a time.
_FIRST_LOOK, _MOST_VALUES = 250, 2**22
#: A size is left as soon as its power is so many standard errors from what is wanted.
_CLEARLY = 3.5
#: Samples are padded to a width that is already compiled, if that is at most so many times theirs.
_PADDING = 3

_score = NormalDist().inv_cdf


class Power(NamedTuple):
    """What the experiments of one size gave."""

    successes: int
    run: int
    methods: Counter[str]  # how many each answered
    complete: bool  # whether all the replicates were run

    @property
    def share(self) -> float:
        return self.successes / self.run

    @property
    def stderr(self) -> float:
        return math.sqrt(self.share * (1 - self.share) / self.run)

    @property
    def answered(self) -> float:
        return self.methods.total() / self.run


class _Resamples(Delta):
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
            if self.functional.link == LOGIT and self.value > 1 - 1e-6:
                strength, stress = self.space.sides(self.truth.items)
                failure = failure_probability(strength, stress, target, copula=copula)
                self.linked = -float(self.functional.link(np.float64(failure)))
        self._compiled: set[int] = set()
        self._pilot = self.feasible(_PILOT_SIZE)

    def designs(self, n: int) -> tuple[Any, Any]:
        """Of the strength and of the stress."""
        given = self.design(n)
        if isinstance(given, list | tuple) and len(given) == 2:
            return given[0], given[1]
        split, is_needed = self.space.layout.strengths, self.space.layout.in_likelihood
        first, second = any(is_needed[:split]), any(is_needed[split:])
        return given if first else None, given if second else None

    def feasible(self, n: int) -> int:
        """``n``, or a greater size if the design needs one, as for a set number of failures."""
        faults = []
        for size in (n * 2**doublings for doublings in range(10)):
            try:
                self.designs(size)
            except InputError as fault:
                faults.append(fault)
            else:
                return size
        raise faults[0]

    def _width(self, size: int) -> int:
        own = padded_width(size)
        width = min((w for w in self._compiled if own <= w <= _PADDING * own), default=own)
        self._compiled.add(width)
        return width

    def _batches(self, n: int) -> tuple[Callable[[int, int], TargetEstimate], int]:
        """The fits of the experiments from one number up to another, and the values in each."""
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
        """The standard error on the link's scale, times the root of the size; NaN if unknown."""
        stderr = self._batches(self._pilot)[0](0, _PILOT).linked_stderr
        usable = stderr[np.isfinite(stderr)]
        return float(np.median(usable)) * math.sqrt(self._pilot) if len(usable) else math.nan

    def share_resampled(self, n: int, goal: float) -> tuple[float, int]:
        """The share of experiments for which ``"auto"`` resamples, and the values in each."""
        (fitted, values), marked = self._batches(n), _Resamples()
        method = AUTO._replacing(marked)
        found = answer(method, fitted(0, _PILOT), PValue(goal, True))
        return sum(float(rows.mean()) for own, rows in found.served if own is marked), values

    def power(
        self, goal: float, method: IntervalMethod, bar: Any, n: int, wanted: float | None
    ) -> Power:
        """Of the test that the linked target exceeds ``goal``, until clearly not ``wanted``."""
        if n < self._pilot and self.feasible(n) != n:
            return Power(0, 1, Counter(), True)
        (fitted, values), successes, done, methods = self._batches(n), 0, 0, Counter[str]()
        bar.set_description(f"n = {n}", refresh=False)
        bar.reset(self.replicates)
        while done < self.replicates:
            step = min(
                max(done, _FIRST_LOOK), max(_MOST_VALUES // values, 1), self.replicates - done
            )
            found = answer(method, fitted(done, done + step), PValue(goal, True))
            successes += int(np.sum(found.values[0] <= (1 - self.level) * (1 + 1e-9)))
            for own, rows in found.served:
                methods += Counter({own.name: int(np.sum(rows & ~np.isnan(found.values[0])))})
            done += step
            bar.update(step)
            if wanted is not None and done >= _FIRST_LOOK:
                spread = math.sqrt(done * wanted * (1 - wanted))
                if abs(successes - wanted * done) > _CLEARLY * spread:
                    break
        return Power(successes, done, methods, done == self.replicates)


def first_guess(simulation: Simulation, goal: float, power: float) -> float:
    """The size at which a normal estimate, with the standard error at the truth, has the power."""
    reach = (_score(simulation.level) + _score(power)) * simulation.deviation()
    root = reach / (simulation.linked - goal)
    return max(root * root, 3.0) if math.isfinite(root) else _PILOT_SIZE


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
        passes = min((k for k in tried if tried[k].share >= wanted), default=largest + 1)
        fails = max((k for k in tried if k < passes), default=0)
        if fails >= largest:
            return None, tried
        if (best := tried.get(passes)) is not None:
            near = best.complete and best.share - wanted < best.stderr
            if near or passes - fails <= max(1, passes // 100):
                if best.complete:
                    return passes, tried
                tried[n := passes] = power_at(passes, None)
                continue
        found = tried[n]
        rise = max(_score((found.successes + 0.5) / (found.run + 1)) + _score(level), 1e-3)
        guess = math.ceil(n * min(max(((_score(wanted) + _score(level)) / rise) ** 2, 0.25), 4.0))
        if len(tried) > 4 and len(tried) % 2:  # the curve is not that one
            guess = max(guess, 2 * n) if best is None else (fails + passes) // 2
        n = max(min(guess, passes - 1), fails + 1)
        tried[n] = power_at(n, wanted)

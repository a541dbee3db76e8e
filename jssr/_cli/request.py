"""The flags of ``jssr fit`` as objects. Mistakes in them are reported before a file is read."""

import argparse
from typing import Any

import jssr
from jssr._api.ranking import default_families
from jssr._cli import sides
from jssr._cli.answers import Quantity, main_quantity, quantity_of
from jssr._cli.estimation import Estimation, chosen_estimator
from jssr._cli.parsing import is_given, names
from jssr._errors import InputError
from jssr._files.reader import Measurements
from jssr._files.spec import parse
from jssr._inference.bounds import tail_probabilities
from jssr._model.systems import as_target
from jssr._study.estimators.problem import Problem

#: What ``--compare`` stands for when it names no family.
ALL = "all"


class Request:
    """The model, estimator and quantities that the flags ask for."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        tail_probabilities(options.level, options.side)
        self.estimator = chosen_estimator(options)
        self.sides = {
            side: distributions or [parse("family", options.family)]
            for side, distributions in sides.declared(options).items()
        }
        self.copula = None if options.copula is None else parse("copula", options.copula)
        self.shared = names(options.shared)
        main_quantity(options.system, options.alone)
        self.also = list(map(quantity_of, options.also))
        self.named_candidates = [parse("family", name) for name in options.compare if name != ALL]
        #: The side of the bounds that ``--also`` and ``--compare`` give.
        self.side = options.side if is_given(options, "side") else "lower"
        if options.compare and (self.copula is not None or self.shared):
            raise InputError(
                "--compare fits each side by itself, so it takes no --copula or --shared."
            )

    def read(self) -> Measurements:
        return sides.read_for(self.options, self.sides, paired=self.copula is not None)

    def _problem(self, data: Measurements) -> Problem:
        resampling = {key: getattr(self.options, key) for key in ("resamples", "bootstrap", "seed")}
        strength, strength_data = sides.matched("strength", self.sides["strength"], data.strength)
        unknown = data.stress is None and any(map(sides.is_free, self.sides["stress"]))
        if self.options.alone or unknown:
            if isinstance(strength, list) or self.shared or self.copula is not None:
                raise InputError(
                    "With no stress there is one sample of one family, and no --shared or --copula."
                )
            return Problem(strength, {"strength": strength_data, "stress": None}, resampling)
        stress, stress_data = sides.matched("stress", self.sides["stress"], data.stress)
        model = jssr.Model(strength, stress, shared=self.shared, copula=self.copula)
        return Problem(model, {"strength": strength_data, "stress": stress_data}, resampling)

    def estimation(self, data: Measurements) -> Estimation:
        problem = self._problem(data)
        if self.options.compare and any(isinstance(s, list) for s in problem.samples.values()):
            raise InputError("--compare takes one strength and one stress.")
        if problem.alone and self.estimator.needs_stress:
            raise InputError(
                f"--method {self.options.method} needs a stress. Give its data, or --fixed-stress "
                "NUMBER."
            )
        return Estimation(self.estimator, problem, self.options)

    def quantities(self, problem: Problem) -> tuple[Quantity, list[Quantity]]:
        """The quantity of ``--system`` and those of ``--also``, checked against the model."""
        main = main_quantity(self.options.system, problem.alone)
        others = [extra.within(main.target) for extra in self.also]
        if problem.alone and self.options.system is None:
            others = others or [quantity_of("B-basis"), quantity_of("A-basis")]
            if self.options.required is not None:
                raise InputError(
                    "With no stress there is no R for --required to test. Give --fixed-stress "
                    "NUMBER, or name another target, as in --system B10."
                )
        space = problem.space  # each reading of it traces a user's families
        for quantity in (main, *others):
            space.functional(as_target(quantity.target))
        return main, others

    def sides_to_rank(self, problem: Problem) -> dict[str, Any]:
        """Each side's sample, or its distribution if the model takes it as known."""
        known = {side: dist for side, (dist,) in self.sides.items() if not sides.is_free(dist)}
        return problem.samples | known

    def candidate_families(self) -> list[jssr.Distribution]:
        """The model's families, and those that ``--compare`` adds."""
        model_families = [dist for (dist,) in self.sides.values() if sides.is_free(dist)]
        return (
            model_families
            + self.named_candidates
            + default_families() * (ALL in self.options.compare)
        )

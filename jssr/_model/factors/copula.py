"""A copula as a factor of the likelihood of paired samples.

A pair that is seen exactly has the density ``f(x) g(y) c(F(x), G(y))``, so the factor is the
product of ``c`` over the pairs. ``pairs.py`` has the terms for pairs with a censored member.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._model.factors.base import JointFactor, Method
from jssr._model.factors.paired_draws import CAN_BE_PAIRED, can_be_paired, draw_pairs
from jssr._model.factors.pairs import Pairs, check_masks, check_pairs, pair_faults
from jssr._runtime.arrays import Array
from jssr._samples.faults import Fault
from jssr._samples.rows import Rows, padded
from jssr._samples.terms import Terms

#: ``None`` for a method that holds.
_REFUSALS = {
    Method.NONPARAMETRIC_BOOTSTRAP: None,
    Method.TWO_STEP: None,
    Method.EXPECTED_INFORMATION: (
        "The expected information is not available for a model with a copula. Use the observed "
        "information."
    ),
    Method.JEFFREYS: (
        "priors: there is no Jeffreys prior for a model with a copula, whose expected information "
        "is not available. Give each parameter its own prior."
    ),
    Method.MANN_WHITNEY: (
        "The Mann-Whitney estimate is for independent samples, but the model has a copula."
    ),
    Method.PIVOT: 'The "pivot" interval needs independent sides, and no copula. '
    'Use "auto" or "calibrated".',
}


class CopulaFactor(JointFactor):
    """The joint factor whose member is the copula of one strength and one stress."""

    label, is_dependence, is_paired = "copula", True, True

    def given_margins(
        self, margins: Sequence[Distribution], data: Sequence[Terms], guarded: Sequence[bool]
    ) -> Pairs:
        return Pairs.of(margins, data, guarded)

    def check_arguments(self, data: Mapping[str, Any]) -> None:
        for label, sample in data.items():
            if sample is None:
                raise InputError(f"{label}: no data were given, but a copula needs pairs.")
        check_masks(*data.values())

    def check_samples(self, data: Sequence[Rows]) -> None:
        check_pairs(data)

    def aligned(self, data: Sequence[Rows]) -> Sequence[Rows]:
        if data[0].width == data[1].width:
            return data
        width = max(rows.width for rows in data)
        return [rows.with_terms(padded(rows.terms, width)) for rows in data]

    def faults(self, data: Sequence[Rows]) -> Iterator[tuple[str, Fault]]:
        return pair_faults(data)

    def check_simulation(self, labels: Sequence[str], schemes: Sequence[Any]) -> None:
        for label, scheme in zip(labels, schemes, strict=True):
            if not can_be_paired(scheme):
                raise InputError(
                    f"{label}: the design of this sample cannot be repeated with a copula. "
                    f'{CAN_BE_PAIRED} Use bootstrap="nonparametric".'
                )

    def simulate(
        self,
        schemes: Sequence[Any],
        members: Sequence[Any],
        owners: np.ndarray,
        words: np.ndarray,
        paths: np.ndarray,
    ) -> list[Terms]:
        return draw_pairs(schemes, members, owners, words, paths)

    def why_no_maximum(self, member: Any) -> str:
        return (
            f"{super().why_no_maximum(member)} The pairs may be too few or perfectly dependent, or "
            'its formula not finite at them. Try method="two-step", another copula, or a known '
            "value for its parameter."
        )

    def why_not(self, method: Method, labels: Sequence[str], data: Sequence[Rows]) -> str | None:
        if method is not Method.R_STAR:
            return _REFUSALS[method]
        sides = zip(labels, data, strict=True)
        censored = next((label for label, rows in sides if rows.terms.above is not None), None)
        return censored and f'{censored}: r* needs pairs with no censoring. Use "auto".'

    def conditional_logit(self, members: Sequence[Any], x: Array, y: Array) -> Array:
        strength, stress, copula = members
        return copula._given_stress(strength._tails(x), stress._tails(y)).logit()

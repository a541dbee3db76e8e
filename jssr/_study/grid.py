"""The truths and designs of a study, checked against its model."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jssr._api.reliability import reliability
from jssr._errors import InputError
from jssr._families.base import Distribution
from jssr._families.copulas.base import Copula, require_copula
from jssr._families.fixed import as_side, is_fixed
from jssr._families.foreign import native
from jssr._inference.bounds import expit
from jssr._model.factors.paired_draws import CAN_BE_PAIRED, can_be_paired
from jssr._model.layout import ParameterSpace
from jssr._model.model import Model
from jssr._model.systems import as_system
from jssr._model.targets import Target
from jssr._numerics.special.elementary import LOG_ZERO, Tails
from jssr._samples.designs import Design
from jssr._samples.designs.base import Pinned
from jssr._samples.designs.standard import StandardDesign
from jssr._samples.schemes.sources import Population, as_source

#: The limit on the size of one simulated sample, so that a mistyped size is refused before it
#: exhausts the memory.
MOST_VALUES = 10**7
_SIDES = ("strength", "stress")


class Entry(NamedTuple):
    """A truth or a design: one item for each of the model's distributions."""

    label: str
    items: tuple[Any, ...]
    copula: Copula | None = None  # of a truth

    @property
    def members(self) -> tuple[Any, ...]:
        """The items, followed by the copula if there is one."""
        return self.items if self.copula is None else (*self.items, self.copula)


def list_lengths(model: Model) -> tuple[int | None, int | None]:
    """The lengths of the model's lists of strengths and of stresses; ``None`` if not a list."""
    strength, stress = (
        len(side) if isinstance(side, Sequence) else None for side in (model.strength, model.stress)
    )
    return strength, stress


def _label(item: Any) -> str:
    """The default label of one side of a truth or a design. Stored studies hold this text."""
    if isinstance(item, list | tuple) and any(isinstance(p, Distribution | Design) for p in item):
        return f"[{', '.join(map(_label, item))}]"
    return (
        repr(item) if isinstance(item, Distribution | Design | None) else f"{np.size(item)} values"
    )


def _with_fixed(side: str, truth: Any, declared: Any) -> Any:
    """A truth's numbers as fixed values, unless they are a finite population."""
    if not isinstance(truth, list | tuple):
        return as_side(side, truth) if is_fixed(truth) and not np.ndim(truth) else truth
    listed = isinstance(declared, tuple) and len(declared) == len(truth)
    if listed or any(isinstance(part, Distribution) for part in truth):
        return [as_side(side, part) if is_fixed(part) else part for part in truth]
    return truth


def _entries(what: str, pairs: Any, model: Model, kind: type) -> list[Entry]:
    """Check and label a study's truths (``kind`` is ``Distribution``) or designs (``Design``)."""
    if not isinstance(pairs, Mapping | list | tuple) or not pairs:
        raise InputError(
            f"{what} must be a non-empty list of (strength, stress) pairs, or a dict of them by "
            "name."
        )
    entries = []
    for key, pair in pairs.items() if isinstance(pairs, Mapping) else enumerate(pairs):
        copula = None
        if kind is Distribution and isinstance(pair, list | tuple) and len(pair) == 3:
            *pair, copula = pair
            copula = copula and require_copula(f"The third item of {what}[{key!r}]", copula)
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{what}[{key!r}] must be a (strength, stress) pair, not {pair!r}.")
        pair = [native(f"{what}[{key!r}]", item) for item in pair]
        if kind is Distribution:
            pair = list(map(_with_fixed, _SIDES, pair, (model.strength, model.stress)))
        items: list[Any] = []
        for side, item, length in zip(_SIDES, pair, list_lengths(model), strict=True):
            is_list = isinstance(item, list | tuple) and any(
                isinstance(part, kind) for part in item
            )
            if is_list and len(item) != length:
                raise InputError(
                    f"{what}[{key!r}] has {len(item)} for the {side}, but the model has "
                    f"{length or 'no list'}."
                )
            items += list(item) if is_list else [item] * (length or 1)
        label = " vs ".join(map(_label, pair)) + ("" if copula is None else f" with {copula!r}")
        entries.append(
            Entry(str(key) if isinstance(pairs, Mapping) else label, tuple(items), copula)
        )
    return entries


def truths_of(pairs: Any, model: Model) -> list[Entry]:
    """A study's truths as sources of samples, checked against the model."""
    truths = [
        truth._replace(items=tuple(map(as_source, truth.items)))
        for truth in _entries("truths", pairs, model, Distribution)
    ]
    for label, items, copula in truths:
        is_random = [isinstance(item, Distribution) and not is_fixed(item) for item in items]
        if (copula or model.copula) and is_random != [True, True]:
            raise InputError(f"With a copula, the truth {label} must be two distributions.")
        if copula is not None:
            copula._require_known(f"In the truth {label}, the copula")
            if any(map(np.ndim, copula.params.values())):
                raise InputError(f"In the truth {label}, the copula has an array for a parameter.")
        if (
            any(isinstance(item, Population) for item in items)
            and [type(item) for item in items] != [Population] * 2
        ):
            raise InputError(
                f"The truth {label} must be all distributions, or two finite populations."
            )
    return truths


def designs_of(pairs: Any, model: Model) -> list[Entry]:
    """A study's designs, checked to sample each side that needs data and no fixed side."""
    designs, space = _entries("designs", pairs, model, Design), model._space
    for _, items, _ in designs:
        sides = zip(space.labels, space.margins, items, space.layout.in_likelihood, strict=True)
        for label, dist, design, is_needed in sides:
            if not isinstance(design, Design) and (design is not None or is_needed):
                raise InputError(
                    f"designs: {label} needs a design such as jssr.SRS(30), not {design!r}."
                )
            if design is not None and is_fixed(dist):
                raise InputError(f"designs: {label} is fixed, so it is not sampled. Give it None.")
    return designs


def pinned_designs(designs: list[Entry], truths: list[Entry], space: ParameterSpace) -> list[Entry]:
    """The designs as they are now. A user's is traced for each truth, and for a bootstrap."""
    fitted = space.transform(None).bind(np.ones(space.layout.size))

    def pinned(side: int, design: Design) -> Pinned:
        for truth in (truth for truth in truths if is_fixed(truth.items[side])):
            raise InputError(
                f"In the truth {truth.label}, {space.labels[side]} is fixed, so {design!r} cannot "
                "sample it. Give the model that number too, and no design."
            )
        pinned_design = design._pinned([truth.items[side] for truth in truths], [fitted[side]])
        if pinned_design.size > MOST_VALUES:
            raise InputError(
                f"designs: {space.labels[side]} has {pinned_design.size:,} values; the limit is "
                f"{MOST_VALUES:,}."
            )
        return pinned_design

    entries = [
        Entry(label, tuple(None if d is None else pinned(side, d) for side, d in enumerate(items)))
        for label, items, _ in designs
    ]
    if space.copula is not None or any(truth.copula for truth in truths):
        for design in (design for design in entries if None not in design.items):
            _check_paired(design)
    return entries


def _check_paired(design: Entry) -> None:
    """Raise unless the two sides have built-in designs of one size that can be drawn in pairs."""
    pairable = (
        isinstance(d, StandardDesign) and can_be_paired(d._scheme(d.size)) for d in design.items
    )
    if not all(pairable) or len({d.size for d in design.items}) > 1:
        raise InputError(f"designs: {design.label} cannot go with a copula. {CAN_BE_PAIRED}")


def true_value(truth: Entry, space: ParameterSpace, target: Target) -> float:
    """A target's value under a truth.

    For two finite populations it is the reliability of a system whose strengths and stresses are
    drawn from them with replacement.
    """
    if not isinstance(truth.items[0], Population):
        strength, stress = space.sides(truth.items)
        return float(reliability(strength, stress, target, copula=truth.copula))
    (strength,), (stress,) = truth.items
    diagram, states = as_system(target)._diagram(1, 1), []
    for side in ("left", "right"):  # a tie counts a half
        below = np.searchsorted(strength, stress, side)[None] / len(strength)
        with np.errstate(divide="ignore"):
            states.append(
                np.exp(diagram.state(Tails(*np.maximum(np.log([below, 1 - below]), LOG_ZERO))))
            )
    with np.errstate(divide="ignore"):
        fails, holds = np.maximum(np.log(np.mean(states, (0, 2))), LOG_ZERO)
    return float(expit(np.asarray(diagram.combine([holds - fails]))))


def true_parameters(truth: Entry, model: Model) -> list[float | None]:
    """The value of each free parameter; ``None`` unless the truth belongs to the model."""
    space = model._space
    values: list[float | None] = [None] * space.layout.size
    for item, slots in zip(truth.items, space.layout.slots, strict=True):
        for name, position in slots:
            values[position] = getattr(item, "params", {}).get(name)
    if truth.copula is not None and space.copula is not None:
        copula_params = {name: truth.copula.params.get(name) for name in space.copula._free()}
        for name, position in space.layout.all_slots[-1]:
            values[position] = (
                copula_params[name] if space.copula._with(copula_params) == truth.copula else None
            )
    for submodel, sides, positions in space.apart().parts():
        part_values = [values[n] for n in positions]
        if None in part_values or submodel.transform(None).bind(part_values) != [
            truth.items[side] for side in sides
        ]:
            for n in positions:
                values[n] = None
    return values


def identity_of(item: Any) -> str:
    """Text that tells one truth or design from any other."""
    if isinstance(item, Population):
        return f"population {hashlib.sha256(item.values.astype('<f8').tobytes()).hexdigest()}"
    return repr(item)

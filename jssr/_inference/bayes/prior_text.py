"""Text that identifies a NumPyro prior, for summaries and for a study's folder.

The text is stored, so it must be the same in every process and every release. This module imports
NumPyro: import it only when such a prior is given.
"""

import hashlib
import inspect
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from numpyro import distributions
from numpyro.distributions import constraints, transforms
from numpyro.distributions.util import lazy_property

from jssr._families.base import Distribution
from jssr._families.numpyro_adapter import Family
from jssr._inference.bayes import prior_density
from jssr._runtime.user_code.authorship import is_from

#: Arguments and attributes that have no bearing on the density of one number.
_IMMATERIAL = {
    *("self", "validate_args", "batch_shape", "event_shape", "reinterpreted_batch_ndims"),
    *("mixture_size", "has_enumerate_support", "expanded_sizes", "interstitial_sizes"),
}
#: Objects may refer to each other in a cycle, so the text stops at this depth.
_MOST_DEPTH = 12


def _arguments(prior: Any) -> dict[str, Any]:
    """The numeric parameters that its class declares, by name."""
    values = {name: getattr(prior, name, None) for name in prior.arg_constraints}
    return {name: value for name, value in values.items() if value is not None}


def _base(prior: Any) -> Any:
    """The distribution that it wraps; ``None`` if there is none or its arguments determine that."""
    wraps = not _arguments(prior) or "Truncated" in type(prior).__name__
    return getattr(prior, "base_dist", None) if wraps else None


def _state(value: Any) -> dict[str, Any]:
    """An object's attributes, without those that only cache what it has computed."""
    attributes = {
        name.lstrip("_"): item
        for name, item in getattr(value, "__dict__", {}).items()
        if item is not None
        and not isinstance(inspect.getattr_static(type(value), name, None), lazy_property)
        and (name != "_inv" or type(value).__name__ == "_InverseTransform")
        and (name != "_domain" or item is not constraints.real)
    }
    return {name: attributes[name] for name in sorted(attributes.keys() - _IMMATERIAL)}


def _is_determined_by_arguments(prior: Any) -> bool:
    """Whether ``_arguments`` and a plain ``_base`` cover all that it takes or stores."""
    described = set(_arguments(prior))
    if (base := _base(prior)) is not None:
        folded = isinstance(prior, distributions.FoldedDistribution)
        if not is_plain(base) or (folded and len(prior.transforms) > 1):
            return False
        described.add("base_dist")
    accepted = inspect.signature(type(prior).__init__).parameters.keys() - _IMMATERIAL
    return accepted <= described or _state(prior).keys() <= described


def is_plain(prior: Any) -> bool:
    """Whether its class, scalar arguments and a plain base distribution determine it."""
    scalars = all(np.ndim(value) == 0 for value in _arguments(prior).values())
    return scalars and _is_determined_by_arguments(prior)


def _text(value: Any, depth: int = 0) -> str:
    """Any part of a prior, written like the call that would build it."""

    def call(positional: list[Any], named: Mapping[str, Any]) -> str:
        words = [_text(item, depth + 1) for item in positional]
        words += [f"{name}={_text(item, depth + 1)}" for name, item in named.items()]
        kind = type(value).__name__
        kind = kind.lstrip("_") if is_from(type(value), "numpyro") else kind
        return f"{kind}({', '.join(words)})"

    if depth > _MOST_DEPTH:
        return "..."
    if isinstance(value, Family):
        return f"as_numpyro({value.dist!r})"
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _text(np.asarray(value).tolist(), depth)
    if isinstance(value, numbers.Real):
        return f"{float(value):.12g}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(item, depth + 1) for item in value)}]"
    if value is None or isinstance(value, str | Distribution):
        return repr(value)
    if isinstance(value, Mapping):
        return call([], {str(key): value[key] for key in sorted(value, key=str)})
    if hasattr(value, "base_constraint"):
        return _text(value.base_constraint, depth)
    if isinstance(value, distributions.Distribution) and _is_determined_by_arguments(value):
        return call([base] if (base := _base(value)) is not None else [], _arguments(value))
    if isinstance(
        value, distributions.Distribution | transforms.Transform | constraints.Constraint
    ):
        state = _state(value)
        return call([state.pop("base_dist")] if "base_dist" in state else [], state)
    return str(getattr(value, "__qualname__", type(value).__qualname__))


def describe(prior: Any) -> str:
    """Its text, followed by a hash of its density if the text may not identify it."""
    text = _text(prior)
    if is_plain(prior) or not prior_density.has_user_code(prior) or prior.shape() != ():
        return text
    # Two classes of the user's may share a name, so some values of the density tell them apart.
    pieces = prior_density.support(prior)
    x = np.concatenate([prior_density.probes(*piece)[32::64] for piece in pieces] or [np.zeros(1)])
    digits = " ".join(f"{value:.6g}" for value in prior_density.values_at(prior, x).round(9) + 0.0)
    return f"{text} #{hashlib.sha256(digits.encode()).hexdigest()[:8]}"

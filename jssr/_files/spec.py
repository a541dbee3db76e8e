"""Families, designs, systems, priors and losses written as text, such as ``Weibull(shape=2)``.

The text looks like a Python call but is never evaluated: it is parsed, names are looked up in a
table, and arguments may only be numbers, strings, lists and more such calls. A dotted name is
imported, and must turn out to be a subclass of the base class of its kind, or an instance of one;
for a prior, a function.
"""

import ast
import contextlib
import importlib
import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from jssr._api.moments import from_moments
from jssr._errors import InputError, suggest
from jssr._estimation.criteria.objective import Criterion
from jssr._families.base import Distribution
from jssr._families.catalogue import FAMILIES, WRAPPERS
from jssr._families.copulas.base import Copula
from jssr._families.copulas.classics import COPULAS
from jssr._families.spellings import family_by_parameter_count
from jssr._families.wrappers import Shifted
from jssr._inference.bayes import losses, priors
from jssr._inference.bayes.jeffreys import Jeffreys
from jssr._inference.bayes.joint import is_function
from jssr._inference.bayes.methods import BayesMethod
from jssr._inference.intervals import IntervalMethod
from jssr._model import systems, targets
from jssr._model.allowables import AllowableLoad, LoadFactor
from jssr._model.engineering import ConditionalReliability, ReliabilityIndex, SafetyFactor
from jssr._model.loads import Between, RepeatedLoad
from jssr._samples import designs
from jssr._samples.observed.summary import NormalSummary

#: The most characters that are parsed, which bounds the parser's time and memory.
_LONGEST = 100_000
_EXAMPLES = {
    "family": "Gamma or Weibull(shape=2)",
    "copula": "Clayton or Clayton(2)",
    "design": "SRS(30)",
    "summary": "Normal(mean=600, sd=30, n=10)",
    "system": "SOutOfK(2, 4)",
    "loss": "Linex(1)",
    "prior": "Gamma(2, rate=1)",
}
#: The kinds whose arguments may be of the same kind, alone or in lists.
_NESTED = ("family", "design", "loss", "system")
#: Priors that share a family's name but not its arguments: how many may go unnamed, and an example.
_NAMED_IN_PRIORS = {
    "Gamma": (1, "Gamma(2, rate=1)"),
    "Exponential": (0, "Exponential(rate=1)"),
    "Weibull": (0, "Weibull(scale=10, concentration=2)"),
    "Gompertz": (0, "Gompertz(concentration=1, rate=2)"),
}
_TARGETS = (
    Between,
    RepeatedLoad,
    targets.Quantile,
    ReliabilityIndex,
    SafetyFactor,
    AllowableLoad,
    LoadFactor,
    ConditionalReliability,
)


def _classes(module: Any, base: type) -> dict[str, type]:
    """A module's public subclasses of ``base``, by name."""
    members = inspect.getmembers(module, inspect.isclass)
    return {
        name: cls
        for name, cls in members
        if issubclass(cls, base) and cls is not base and name[0] != "_"
    }


def _priors() -> dict[str, type]:
    from numpyro import distributions

    extra_priors = {
        "Reciprocal": priors.Reciprocal,
        "Flat": priors.Flat,
        "Jeffreys": Jeffreys,
        "TruncatedNormal": distributions.TruncatedNormal,
    }
    return extra_priors | _classes(distributions, distributions.Distribution)


_TABLES: dict[str, Callable[[], Mapping[str, Any]]] = {
    "family": lambda: FAMILIES | WRAPPERS,
    "copula": lambda: (
        {name.removesuffix("Copula"): kind for name, kind in COPULAS.items()} | COPULAS
    ),
    "design": lambda: _classes(designs, designs.Design),
    "system": lambda: _classes(systems, systems.System) | {cls.__name__: cls for cls in _TARGETS},
    "summary": lambda: {"Normal": NormalSummary, "NormalSummary": NormalSummary},
    "loss": lambda: _classes(losses, losses.Loss),
    "prior": _priors,
}
#: The kinds that a user may write, and so may give by an import path.
_BASES: dict[str, tuple[type, ...]] = {
    "family": (Distribution,),
    "copula": (Copula,),
    "design": (designs.Design,),
    "system": (targets.Target,),
    "interval method": (IntervalMethod,),
    "loss": (losses.Loss,),
    "Bayes method": (BayesMethod,),
    "method": (Criterion, BayesMethod),
}


def imported(path: str) -> Any:
    """The object at ``package.module.name``."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(
            f"Could not import {path!r} ({type(error).__name__}: {error}). Give it as module.Name, "
            "with the module installed or in the current folder."
        ) from None


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _with_threshold(family: type[Distribution]) -> Callable[..., Distribution]:
    """A constructor of the family with a threshold, which is its last argument or ``by=``."""

    def shifted(*arguments: Any, **keywords: Any) -> Distribution:
        count = len(family._fields)
        # Beside a name that is not the family's, ``by`` goes with it into the error's remedy.
        all_known = keywords.keys() <= {"by", *family._fields}
        by = {"by": keywords.pop("by")} if all_known and "by" in keywords else {}
        return Shifted(family(*arguments[:count], **keywords), *arguments[count:], **by)

    return shifted


def _family(constructor: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call a family's constructor. With ``mean=``, solve for the parameters from the moments."""
    if "mean" not in keywords:
        return constructor(*arguments, **keywords)
    others = keywords.keys() - getattr(constructor, "_fields", ())
    if "n" in others:
        raise InputError(
            "n= is only for a normal sample in jssr reliability, as in Normal(mean=600, sd=30, "
            "n=10). Leave it out to take the mean and the standard deviation as known."
        )
    moments = {name: keywords.pop(name) for name in others & {"mean", "sd", "cv"}}
    return from_moments(constructor(*arguments, **keywords), **moments)


def _named(kind: str, name: str) -> Any:
    """The class or object of this kind that a built-in name or an import path stands for."""
    if "." in name and kind in _BASES:
        member, bases = imported(name), _BASES[kind]
        if not issubclass(member if isinstance(member, type) else type(member), bases):
            names = " or ".join(f"jssr.{base.__name__}" for base in bases)
            raise InputError(f"{name} is not a subclass of {names}, or an instance.")
        return member
    table = _TABLES.get(kind, dict)()
    for known_name, member in table.items():
        if _plain(known_name) == _plain(name):
            return member
    if kind == "family" and (counted := family_by_parameter_count(name, FAMILIES)):
        return _with_threshold(counted[0]) if counted[1] else counted[0]
    raise InputError(f"Unknown {kind} {name!r}. {suggest(name, table)}")


def _argument(kind: str, node: ast.expr) -> Any:
    if kind in _NESTED and isinstance(node, ast.Call | ast.Name | ast.Attribute):
        return _built(kind, node)
    if kind in _NESTED and isinstance(node, ast.List | ast.Tuple):
        items = [_argument(kind, item) for item in node.elts]
        return items if isinstance(node, ast.List) else tuple(items)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(f"{ast.unparse(node)!r} is not a plain number, string or list.") from None


def _malformed(kind: str, text: str) -> InputError:
    example = _EXAMPLES.get(kind, "module.Name(2)")
    return InputError(f"{text!r:.80} is not a {kind}. Write it like {example}.")


def _joint_prior(name: str, called: bool) -> Any:
    if called or not is_function(function := imported(name)):
        raise InputError(
            f"{name}: a prior with a dot in its name is a joint prior's function, written as "
            "module.function without brackets. Any other is written like Gamma(2, rate=1)."
        )
    return function


def _built(kind: str, node: ast.expr) -> Any:
    """The object that a parsed name or call describes."""
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func)
    if not all(part.isidentifier() for part in name.split(".")) or any(
        k.arg is None for k in call.keywords
    ):
        raise _malformed(kind, ast.unparse(node))
    if kind == "prior" and "." in name:
        return _joint_prior(name, call is node)
    constructor = _named(kind, name)
    if not callable(constructor) or isinstance(constructor, _BASES.get(kind, ())):
        if call.args or call.keywords:
            raise InputError(f"{name} is an object and not a class, so it takes no arguments.")
        return constructor
    most_positional, example = _NAMED_IN_PRIORS.get(constructor.__name__, (math.inf, ""))
    if kind == "prior" and len(call.args) > most_positional:
        raise InputError(
            f"The prior {ast.unparse(node)} is NumPyro's, whose arguments differ from those of "
            f"jssr's {constructor.__name__}. Name them, as in {example}."
        )
    arguments = [_argument(kind, argument) for argument in call.args]
    keywords = {str(keyword.arg): _argument(kind, keyword.value) for keyword in call.keywords}
    try:
        return (partial(_family, constructor) if kind == "family" else constructor)(
            *arguments, **keywords
        )
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{ast.unparse(node)}: {error}.") from None


def parse(kind: str, text: object) -> Any:
    """The object of a kind, such as ``"design"``, that a text names. A family may be a number."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(
            f"A {kind} is written as a short text, such as Name(arguments), not {text!r:.80}."
        )
    if kind == "family":
        with contextlib.suppress(ValueError):
            return float(text)
    name, bracket, rest = text.strip().partition("(")
    try:
        tree = ast.parse(name.replace("-", "_") + bracket + rest, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _malformed(kind, text) from None
    return _built(kind, tree.body)


def name_or_object(kind: str, text: Any) -> Any:
    """A built-in's name as it stands, or what an import path such as ``mine.Method(2)`` gives."""
    is_path = isinstance(text, str) and "." in text.partition("(")[0]
    return parse(kind, text) if is_path else text

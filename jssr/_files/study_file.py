"""Reads a study's definition from a TOML file. Each error names the key that is at fault."""

import contextlib
import inspect
import tomllib
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from jssr._errors import InputError, suggest
from jssr._estimation.criteria.built_in import LeastSquares
from jssr._files.decoding import decoded, file_bytes
from jssr._files.spec import imported, name_or_object, parse
from jssr._inference.bayes.priors import JOINT
from jssr._model.model import Model
from jssr._study.estimators import Bayes, as_estimator
from jssr._study.study import Study

FORMAT = 1
_SIDES = ("strength", "stress")
_OPTIONS = {
    "replicates": int,
    "seed": int,
    "level": float,
    "side": str,
    "parameters": bool,
    "resamples": int,
    "intervals": list,
}
_KINDS = {
    int: "a whole number",
    float: "a decimal number",
    str: "a string",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


@contextlib.contextmanager
def _at(key: str) -> Iterator[None]:
    """Put the key before the message of any ``InputError``."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _typed(key: str, value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise InputError(f"{key}: expected {_KINDS[kind]}, but found {value!r:.80}.")
    return value


def _table(
    key: str, value: Any, required: Iterable[str], optional: Iterable[str]
) -> dict[str, Any]:
    """A copy of a TOML table, which must have every required key and no unknown one."""
    prefix, known = f"{key}." if key else "", [*required, *optional]
    for name in _typed(key, value, dict):
        if name not in known:
            misplaced = (
                " Keys of the whole study must come before the first [table]."
                if name in (*_OPTIONS, "systems", "estimators")
                else ""
            )
            raise InputError(f"{prefix}{name}: unknown key.{misplaced} {suggest(name, known)}")
    for name in required:
        if name not in value:
            raise InputError(f"{prefix}{name}: this key is missing. Add it.")
    return dict(value)


def _side(key: str, value: Any, kind: str) -> Any:
    """The object of this kind that a TOML value names, or a list of them."""
    if kind == "family" and type(value) in (int, float):
        return value  # a fixed number, or in a list a member of a finite population
    if isinstance(value, list):
        return [_side(f"{key}[{n}]", item, kind) for n, item in enumerate(value)]
    with _at(key):
        return None if value is None else parse(kind, value)


def _pairs(key: str, entries: Any, kind: str) -> Any:
    """The (strength, stress) pairs of truths or designs, each with any copula; a dict if named."""
    pairs, names = [], []
    for n, entry in enumerate(_typed(key, entries, list)):
        required, optional = (_SIDES, ["copula"]) if kind == "family" else ((), _SIDES)
        table = _table(f"{key}[{n}]", entry, required, ("name", *optional))
        pair = tuple(_side(f"{key}[{n}].{side}", table.get(side), kind) for side in _SIDES)
        copula = _side(f"{key}[{n}].copula", table.get("copula"), "copula")
        pairs.append(pair if copula is None else (*pair, copula))
        if "name" in table:
            names.append(_typed(f"{key}[{n}].name", table["name"], str))
    if names and len(set(names)) != len(pairs):
        raise InputError(f"{key}: give every entry its own name, or give none a name.")
    return dict(zip(names, pairs, strict=True)) if names else pairs


def _priors(key: str, table: Any, prefix: str = "") -> dict[str, Any]:
    """The priors by parameter. TOML nests a key such as ``strength.shape``, so it is flattened."""
    if isinstance(table, str):
        return {JOINT: _side(key, table, "prior")}
    priors: dict[str, Any] = {}
    for name, value in _typed(key, table, dict).items():
        if isinstance(value, dict):
            priors |= _priors(f"{key}.{name}", value, f"{prefix}{name}.")
        else:
            priors[prefix + name] = _side(f"{key}.{name}", value, "prior")
    return priors


def _estimator(key: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        with _at(key):
            return as_estimator(name_or_object("method", entry))
    if "function" in entry:
        path = _typed(f"{key}.function", _table(key, entry, ["function"], [])["function"], str)
        with _at(f"{key}.function"):
            return as_estimator(imported(path))
    if "position" in entry:
        options = _table(key, entry, ["method", "position"], [])
        with _at(key):
            return LeastSquares(**options)
    options = _table(key, entry, ["method"], list(inspect.signature(Bayes).parameters)[1:])
    options["priors"] = _priors(f"{key}.priors", options.get("priors", {}))
    options["loss"] = _side(f"{key}.loss", options.get("loss"), "loss")
    _typed(f"{key}.name", options.get("name", ""), str)
    with _at(key):
        return Bayes(**options | {"method": name_or_object("Bayes method", options["method"])})


def _study(document: dict[str, Any]) -> Study:
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"format: this jssr reads format {FORMAT}, not {document['format']!r}. Upgrade jssr."
        )
    _table(
        "", document, ("model", "truths", "designs"), ("format", "systems", "estimators", *_OPTIONS)
    )
    options = {
        name: _typed(name, document[name], kind)
        for name, kind in _OPTIONS.items()
        if name in document
    }
    table = _table("model", document["model"], _SIDES, ["shared", "copula"])
    strength, stress = (_side(f"model.{side}", table[side], "family") for side in _SIDES)
    shared = [
        _typed("model.shared", name, str)
        for name in _typed("model.shared", table.get("shared", []), list)
    ]
    copula = _side("model.copula", table.get("copula"), "copula")
    with _at("model"):
        model = Model(strength, stress, shared=shared, copula=copula)
    with _at("intervals"):
        names = options.get("intervals", [])
        options["intervals"] = [name_or_object("interval method", name) for name in names]
    if "systems" in document:
        options["systems"] = _side(
            "systems", _typed("systems", document["systems"], list), "system"
        )
    if "estimators" in document:
        entries = enumerate(_typed("estimators", document["estimators"], list))
        options["estimators"] = [_estimator(f"estimators[{n}]", entry) for n, entry in entries]
    return Study(
        model,
        truths=_pairs("truths", document["truths"], "family"),
        designs=_pairs("designs", document["designs"], "design"),
        **options,
    )


def read_study(path: str | PathLike[str]) -> Study:
    """Read a study from a TOML file. Nothing is run, but any module that it names is imported.

    Args:
        path: The file.

    Returns:
        The study.

    Raises:
        InputError: The file is not valid TOML or has a mistake, whose key is named.
    """
    text = decoded(file_bytes(path), str(path))[0]
    with _at(Path(path).name):
        try:
            return _study(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}.") from None

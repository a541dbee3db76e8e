"""Other books' names for the families and their parameters, and what to write for each."""

import re
from collections.abc import Collection, Mapping
from typing import Any

_BETA, _ETA = "beta \N{GREEK SMALL LETTER BETA}", "eta \N{GREEK SMALL LETTER ETA}"
_MU, _SIGMA = "mu \N{GREEK SMALL LETTER MU}", "sigma \N{GREEK SMALL LETTER SIGMA}"
_ALPHA, _THETA = "alpha \N{GREEK SMALL LETTER ALPHA}", "theta \N{GREEK SMALL LETTER THETA}"
_RATE = "rate lam lambda_ \N{GREEK SMALL LETTER LAMDA}"
_THRESHOLD = "by loc location threshold shift"
#: For each family, what jssr has for other names. ``1 / scale`` is the reciprocal of the scale.
_PARAMETERS = {
    "Weibull": {
        "shape": f"{_BETA} k m c modulus slope",
        "scale": f"{_ETA} {_THETA} characteristic life",
        "by": f"{_THRESHOLD} gamma \N{GREEK SMALL LETTER GAMMA}",
    },
    "Exponential": {"scale": f"{_ETA} {_THETA} mttf mtbf", "1 / scale": _RATE, "by": _THRESHOLD},
    "Gamma": {"shape": f"{_ALPHA} a k", "scale": _THETA, "1 / scale": _RATE, "by": _THRESHOLD},
    "Normal": {"loc": f"{_MU} mean location", "scale": f"{_SIGMA} sd std"},
    "LogNormal": {"mu": f"{_MU} meanlog", "sigma": f"{_SIGMA} sdlog", "by": "by threshold"},
    "LogLogistic": {"shape": _BETA, "scale": f"{_ALPHA} {_ETA}", "by": "by threshold"},
    "Gumbel": {"loc": f"{_MU} location mode", "scale": f"{_BETA} {_SIGMA}"},
    "SmallestExtremeValue": {"loc": f"{_MU} location mode", "scale": f"{_BETA} {_SIGMA}"},
}
#: Names that mean one thing in some books and another in others; and how to tell jssr's.
_DISPUTED = {
    "Weibull": (f"{_ALPHA} a b {_RATE}", "where 63.2% of the values lie below the scale"),
    "Gamma": (_BETA, "where the mean is shape times scale"),
}
_COUNTED = re.compile(r"([a-z]+)([23])p?|(two|three)param(?:eter)?([a-z]+)")


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else "..."


def _call(family: str, given: Mapping[str, str]) -> str:
    inner = f"{family}({', '.join(f'{n}={v}' for n, v in given.items() if n != 'by')})"
    return f"Shifted({inner}, by={given['by']})" if "by" in given else inner


def respelled(
    family: str, built_in: bool, fields: Collection[str], given: Mapping[str, Any]
) -> str | None:
    """A sentence that says what to write instead of a call with other names, if that is known."""
    unknown = [name for name in given if name not in fields]
    disputed, meaning = _DISPUTED.get(family * built_in, ("", ""))
    if set(unknown) & set(disputed.split()):
        return f"Books differ on what that is. Write {family}(shape=..., scale=...), {meaning}."
    table = _PARAMETERS.get(family * built_in, {})
    others = {other: own for own, names in table.items() for other in names.split()}
    written = {}
    for name, value in given.items():
        own = name if name in fields else others.get(name, "")
        if own.startswith("1 / "):
            is_number = isinstance(value, int | float) and value != 0
            own, value = own.removeprefix("1 / "), 1 / value if is_number else f"1 / {name}"
        written[own] = _text(value)
    if "" not in written and len(written) == len(given):
        return f"Write {_call(family, written)}."
    if "mean" in unknown:
        moments = {n: v for n, v in given.items() if n in ("mean", "sd", "cv") and n in unknown}
        rest = _call(family, {n: _text(v) for n, v in given.items() if n in fields})
        arguments = ", ".join(f"{name}={_text(value)}" for name, value in moments.items())
        prefix = "jssr." * built_in
        return f"Write jssr.from_moments({prefix}{rest}, {arguments})."
    return None


def with_count(name: str, families: Mapping[str, Any]) -> tuple[Any, bool] | None:
    """For a name such as ``weibull3``: the family, and whether it has a threshold besides."""
    if found := _COUNTED.fullmatch(re.sub(r"[\W_]", "", name.lower())):
        count = int(found[2]) if found[2] else {"two": 2, "three": 3}[found[3]]
        for known, family in families.items():
            extra = count - len(family._fields)
            shiftable = "by" in _PARAMETERS.get(known, ())
            if known.lower() == (found[1] or found[4]) and extra in (0, int(shiftable)):
                return family, bool(extra)
    return None

"""Other books' names for the families and their parameters, and what to write for each."""

import re
from collections.abc import Collection, Mapping
from typing import Any

_BETA, _ETA = "beta \N{GREEK SMALL LETTER BETA}", "eta \N{GREEK SMALL LETTER ETA}"
_MU, _SIGMA = "mu \N{GREEK SMALL LETTER MU}", "sigma \N{GREEK SMALL LETTER SIGMA}"
_ALPHA, _THETA = "alpha \N{GREEK SMALL LETTER ALPHA}", "theta \N{GREEK SMALL LETTER THETA}"
_RATE = "rate lam lambda_ \N{GREEK SMALL LETTER LAMDA}"
_THRESHOLD = "by loc location threshold shift"
#: For each family, jssr's parameters, each with its other names. Those under ``1 / scale`` are for
#: the reciprocal of the scale, and those under ``by`` for the threshold of a ``Shifted``.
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
#: Names whose meaning differs between books, with a clause that defines jssr's parameters.
_AMBIGUOUS = {
    "Weibull": (f"{_ALPHA} a b {_RATE}", "where 63.2% of the values lie below the scale"),
    "Gamma": (_BETA, "where the mean is shape times scale"),
}
#: Matches "weibull3", "weibull3p" and "threeparameterweibull".
_NAME_WITH_COUNT = re.compile(r"([a-z]+)([23])p?|(two|three)param(?:eter)?([a-z]+)")


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else "..."


def _call(family: str, arguments: Mapping[str, str]) -> str:
    """The text of the call that makes a family with these arguments."""
    inner = f"{family}({', '.join(f'{n}={v}' for n, v in arguments.items() if n != 'by')})"
    return f"Shifted({inner}, by={arguments['by']})" if "by" in arguments else inner


def respelled(
    family: str, built_in: bool, fields: Collection[str], keywords: Mapping[str, Any]
) -> str | None:
    """For a call with unknown ``keywords``, a sentence that says what to write, or ``None``."""
    unknown = [name for name in keywords if name not in fields]
    key = family if built_in else ""  # a user's family may have the name of a built-in one
    ambiguous, meaning = _AMBIGUOUS.get(key, ("", ""))
    if set(unknown) & set(ambiguous.split()):
        return f"Books differ on what that is. Write {family}(shape=..., scale=...), {meaning}."
    table = _PARAMETERS.get(key, {})
    parameter_of = {
        alias: parameter for parameter, names in table.items() for alias in names.split()
    }
    corrected = {}
    for name, value in keywords.items():
        parameter = name if name in fields else parameter_of.get(name, "")
        if parameter.startswith("1 / "):
            is_number = isinstance(value, int | float) and value != 0
            parameter = parameter.removeprefix("1 / ")
            value = 1 / value if is_number else f"1 / {name}"
        corrected[parameter] = _text(value)
    if "" not in corrected and len(corrected) == len(keywords):
        return f"Write {_call(family, corrected)}."
    if "mean" in unknown:
        moments = {n: v for n, v in keywords.items() if n in ("mean", "sd", "cv") and n in unknown}
        rest = _call(family, {n: _text(v) for n, v in keywords.items() if n in fields})
        arguments = ", ".join(f"{name}={_text(value)}" for name, value in moments.items())
        prefix = "jssr." if built_in else ""
        return f"Write jssr.from_moments({prefix}{rest}, {arguments})."
    return None


def family_by_parameter_count(name: str, families: Mapping[str, Any]) -> tuple[Any, bool] | None:
    """For a name such as ``weibull3``: the family, and whether it has a threshold besides."""
    if match := _NAME_WITH_COUNT.fullmatch(re.sub(r"[\W_]", "", name.lower())):
        count = int(match[2]) if match[2] else {"two": 2, "three": 3}[match[3]]
        for family_name, family in families.items():
            extra = count - len(family._fields)
            shiftable = "by" in _PARAMETERS.get(family_name, ())
            if family_name.lower() == (match[1] or match[4]) and extra in (0, int(shiftable)):
                return family, bool(extra)
    return None

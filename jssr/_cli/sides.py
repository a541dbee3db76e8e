"""The flags that say what each side is, and the samples that are read for them."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from jssr._cli import data
from jssr._errors import InputError
from jssr._families.fixed import is_fixed
from jssr._files.layouts import SIDES, NoSuchColumn
from jssr._files.reader import Measurements
from jssr._files.spec import parse

#: For each side, its distributions and fixed numbers. An empty list leaves the side to be sampled.
Declared = dict[str, list[Any]]
_WITHOUT_STRESSES = (
    "For a load that does not vary, give --fixed-stress NUMBER; for one sample and no R, --alone."
)


def _finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number, such as 400 or 1.5e3")


def add_side_options(flag: Any, family_help: str) -> None:
    for side in SIDES:
        common = {"action": "append", "dest": f"{side}_family", "default": []}
        flag(f"--{side}-family", **common, metavar="NAME", help=family_help.format(side))
        flag(
            f"--fixed-{side}",
            **common,
            type=_finite,
            metavar="NUMBER",
            help=f"a {side} that does not vary, and so has no data",
        )
    flag("--alone", action="store_true", help="one sample and no stress: percentiles, and no R")


def declared(options: argparse.Namespace) -> Declared:
    """Each side's distributions and fixed numbers, as the flags give them."""
    flag_values = {side: getattr(options, f"{side}_family") for side in SIDES}
    if options.alone and (flag_values["stress"] or options.stress or options.stress_file):
        raise InputError("--alone is for one sample, so it takes no stress.")
    by_side = {
        side: [value if isinstance(value, float) else parse("family", value) for value in values]
        for side, values in flag_values.items()
    }
    if options.copula and (
        options.alone
        or any(is_fixed(s) for distributions in by_side.values() for s in distributions)
    ):
        raise InputError("--copula is for paired rows, so it takes no fixed number and no --alone.")
    return by_side


def is_free(side: Any) -> bool:
    """Whether a side has parameters to estimate."""
    return not is_fixed(side) and bool(side._free())


def _without(measurements: Measurements, side: str, reason: str) -> Measurements:
    """The measurements without a side's sample, and with a note that says why."""
    if getattr(measurements, side) is None:
        return measurements
    dropped: dict[str, Any] = {side: None}
    return replace(measurements, **dropped)._with_note(f"{side}: not used, {reason}")


def _only_sample(options: argparse.Namespace) -> Measurements | None:
    """A file's one sample, if the file can be read again and holds nothing else."""
    wanted = options.stress or options.stress_file or options.stress_family
    if wanted or not Path(options.file).is_file():
        return None
    try:
        measurements = data.measurements(options, "stress")
    except InputError:
        return None
    unread = any(note.startswith("not read:") and "column " in note for note in measurements.notes)
    return None if unread else measurements


def read_for(options: argparse.Namespace, sides: Declared, paired: bool = False) -> Measurements:
    """Read the samples. A side that is known may have none, and one that is fixed has none."""
    if options.alone:
        return _without(data.measurements(options, "stress"), "stress", "because of --alone")
    known = [
        side
        for side, distributions in sides.items()
        if distributions and not any(map(is_free, distributions))
    ]
    try:
        measurements = data.measurements(options, *known[:1], paired=paired)
    except NoSuchColumn as error:
        if known or paired:
            raise
        if (only := _only_sample(options)) is None:
            raise InputError(f"{error} {_WITHOUT_STRESSES}") from None
        return only._with_note("there is no stress, and so no R; for a load, see --fixed-stress")
    for side in known:
        if all(map(is_fixed, sides[side])) and not (getattr(options, side) or options.stress_file):
            measurements = _without(measurements, side, "because it is fixed")
    return measurements


def matched(side: str, dists: list[Any], sample: Any) -> tuple[Any, Any]:
    """A side as a model takes it, and its data. One family serves any number of samples."""
    if len(dists) == 1:
        return dists * len(sample) if isinstance(sample, list) else dists[0], sample
    samples = sample if isinstance(sample, list) else [sample] * (sample is not None)
    for sampled in (list(map(is_free, dists)), [not is_fixed(dist) for dist in dists]):
        if sum(sampled) == len(samples):
            remaining = iter(samples)
            return dists, [next(remaining) if has_sample else None for has_sample in sampled]
    raise InputError(
        f"There are {len(samples)} {side} samples, but {sum(map(is_free, dists))} {side} families "
        f"to fit. Give --{side} COLUMN once for each, in the same order."
    )

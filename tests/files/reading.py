"""Reading as the command line does, without a fit."""

import argparse
import shlex
import warnings
from pathlib import Path

from jssr._cli import data

INPUTS = Path(__file__).parent / "inputs"
STRENGTHS, STRESSES = [512, 498, 530, 476, 521, 505], [401, 388, 420, 365, 440, 399]


def with_flags(files, flags=""):
    """The measurements and any warnings. The stresses may be absent."""
    parser = argparse.ArgumentParser()
    data.add_data_options(parser)
    options = parser.parse_args([*map(str, files), *shlex.split(flags)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = data.measurements(options, "stress")
    return found, [str(warning.message) for warning in caught]


def saved(folder, *contents):
    """Each is a text, or the name of a file among the inputs."""
    paths = []
    for n, content in enumerate(contents):
        paths.append(folder / f"{n}.txt" if "\n" in content else INPUTS / content)
        if "\n" in content:
            paths[-1].write_text(content, encoding="utf-8")
    return paths

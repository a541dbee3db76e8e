"""Whole commands, timed from the start of the process."""

import json
import os
import sys
import tempfile
from pathlib import Path

import jssr
from benchmarks.speed import scipy_models
from benchmarks.speed.timing import on_all_cores, process_seconds, row

#: Each paper's SciPy loop, and how many data sets its study has in all.
PAPERS = {
    "deepthi": (scipy_models.deepthi_replicate, 56 * 1000),
    "sharma-singh-rathi": (scipy_models.sharma_replicate, 9 * 1000),
    "hassan-basheikh": (scipy_models.basheikh_replicate, 18 * 5000),
    "rehana-jayakumar": (scipy_models.rehana_replicate, 75 * 10_000),
    "hassan-standby": (scipy_models.standby_replicate, 18 * 1000),
}
OUTPUT = Path("reproductions")
JSSR = [sys.executable, "-m", "jssr"]


def start_up():
    baseline = min(
        process_seconds([sys.executable, "-c", "import jax.numpy, pandas"]) for _ in range(5)
    )
    command, first = [*JSSR, "fit", jssr.datasets.path("jute")], []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"JSSR_CACHE_DIR": cache}
            first.append(process_seconds(command, env=environment))
            later = min(process_seconds(command, env=environment) for _ in range(2))
    for which, seconds, allowed in (("first run", min(first), 5), ("later runs", later, 2.5)):
        row(
            f"jssr fit on the jute file, {which}",
            seconds,
            "importing jax.numpy and pandas",
            baseline,
            1 / allowed,
        )


def papers():
    """What each reproduction prints is kept in the folder ``OUTPUT``."""
    OUTPUT.mkdir(exist_ok=True)
    for name, (replicate, count) in PAPERS.items():
        with tempfile.TemporaryDirectory() as scratch, (OUTPUT / f"{name}.txt").open("w") as file:
            report = Path(scratch) / "profile.json"
            ours = process_seconds(
                [sys.executable, "-m", "benchmarks.speed.kernels", report, "reproduce", name],
                stdout=file,
                env=os.environ | {"JSSR_CACHE_DIR": scratch},
            )
            profile = json.loads(report.read_text())
        theirs = on_all_cores(replicate, range(120)).seconds * count
        shares = ", ".join(f"{k} {s:.0%}" for k, s in profile["shares"].items() if s > 0.05)
        row(
            f"jssr reproduce {name}",
            ours,
            "SciPy loop, from 120 replicates",
            theirs,
            50,
            f"{profile['kernels']} kernels; their running time: {shares}",
            profile["compiling"],
        )

"""Time jssr beside its peers, check that they agree, and print a Markdown table.

Every contestant may use every core. jssr runs on JAX's default device, so the same command serves
on a GPU. Peers that are not installed are left out. The kernel cache is empty at the start, so
that compile times are real. Two parts can be given some families, as in families:Chen,Dagum and
estimators:Chen.
"""

import argparse
import importlib
import os
import platform
import tempfile

PARTS = {
    "pairs": "weibull",
    "traced": "weibull",
    "integral": "weibull",
    "bootstrap": "weibull",
    "large": "weibull",
    "tpgl": "hard",
    "ngp": "hard",
    "calibrated": "hard",
    "families": "families",
    "estimators": "families",
    "cores": "cores",
    "lindley": "bayes",
    "nuts": "bayes",
    "importance": "bayes",
    "start_up": "processes",
    "papers": "processes",
    "paper": "paper",
    "whole_paper": "paper",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)"
    )
    parts = parser.parse_args().parts or list(PARTS)
    with tempfile.TemporaryDirectory() as cache:
        os.environ["JSSR_CACHE_DIR"] = cache
        import jax

        from benchmarks.speed.timing import CORES

        print(
            f"Python {platform.python_version()}, JAX {jax.__version__}, "
            f"{jax.devices()[0].device_kind}, {CORES} cores\n"
        )
        print(
            "| Work | jssr | Compiling | Peer | Its time | Ratio | Target | Notes |\n"
            + "|---" * 8
            + "|"
        )
        for argument in parts:
            part, _, names = argument.partition(":")
            module = importlib.import_module(f"benchmarks.speed.{PARTS[part]}")
            getattr(module, part)(*filter(None, names.split(",")))


if __name__ == "__main__":
    main()

"""The peak memory and time of ``jssr.read`` on large files, beside ``pandas.read_csv``.

Each is measured in a new process, above what the imports take. Exits with status 1 if a file needs
more than ten times its size.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# A header, a line's format, the range of its numbers, and how many lines there are.
FILES = {
    "two columns": ("strength,stress", "{:.3f},{:.3f}", (100, 999), 9_000_000),
    "single digits": ("strength,stress", "{:.0f},{:.0f}", (1, 9), 3_000_000),
    "long, censored": ("side,value,failed", "strength,{:.1f},1\nstress,{:.1f},0", (1, 99), 600_000),
    "plain list": ("1", "{:.2f} {:.2f}", (100, 999), 700_000),
}


def peak_bytes():
    """Unlike ``ru_maxrss``, this does not start from the parent's."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(reader, path, kind):
    import pandas as pd

    import jssr

    before, began, is_list = peak_bytes(), time.process_time(), kind == "plain list"
    if reader == "jssr":
        jssr.read(path, **({"stress": False} if is_list else {}))
    else:
        pd.read_csv(path, **({"sep": " ", "names": ["a", "b"]} if is_list else {}))
    print(time.process_time() - began, peak_bytes() - before)


def write(path, header, line, bounds, count):
    random = np.random.default_rng(0)
    with open(path, "w") as file:
        print(header, file=file)
        for _ in range(count // 100_000):
            print(
                "\n".join(map(line.format, *random.uniform(*bounds, (2, 100_000)).tolist())),
                file=file,
            )


def main():
    worst = 0.0
    print(f"{'':16}{'MB':>5}{'memory/size':>13}{'pandas':>8}{'seconds':>9}{'pandas':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for kind, layout in FILES.items():
            write(path, *layout)
            size = path.stat().st_size
            (ours, memory), (theirs, their_memory) = (
                map(
                    float,
                    subprocess.check_output([sys.executable, __file__, r, path, kind]).split(),
                )
                for r in ("jssr", "pandas")
            )
            worst = max(worst, memory / size)
            print(
                f"{kind:16}{size / 1e6:5.0f}{memory / size:13.1f}{their_memory / size:8.1f}"
                f"{ours:9.1f}{theirs:8.1f}",
                flush=True,
            )
    return int(worst > 10)


if __name__ == "__main__":
    sys.exit(measure(*sys.argv[1:]) if sys.argv[1:] else main())

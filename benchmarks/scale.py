"""A study's peak memory and time at 100,000 and at a million replicates, each in a new process.

Exits with status 1 if memory grows by more than half, or time by much more than tenfold.
"""

import resource
import subprocess
import sys
import time


def measure(replicates):
    import jssr

    def study(count):
        truth, design = (jssr.Weibull(3, 10), jssr.Weibull(2, 6)), (jssr.SRS(30), jssr.SRS(30))
        model = jssr.Model(jssr.Weibull(), jssr.Weibull())
        return jssr.Study(
            model, truths=[truth], designs=[design], intervals=["logit"], replicates=count
        )

    study(20_000).run()  # compile
    began = time.perf_counter()
    study(replicates).run()
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def main():
    found = []
    for count in (
        100,
        100_000,
        1_000_000,
    ):  # the first fills the kernel cache, so no peak is the compiler's
        output = subprocess.run(
            [sys.executable, "-m", "benchmarks.scale", str(count)], capture_output=True, check=True
        )
        found.append([float(word) for word in output.stdout.split()])
    (short, small), (long, large) = found[1:]
    print(
        f"time {short:.1f} s and {long:.1f} s, ratio {long / short:.1f}; peak memory ratio "
        f"{large / small:.2f}"
    )
    return 0 if large / small <= 1.5 and long / short < 13 else 1


if __name__ == "__main__":
    sys.exit(measure(int(sys.argv[1])) if sys.argv[1:] else main())

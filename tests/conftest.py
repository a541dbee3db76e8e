import contextlib
import gc
import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Compiling is most of the tests' time. These flags are for code that the tests jit themselves.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
)
# Tracing makes millions of objects that live on, which the collector would scan again and again.
gc.set_threshold(100_000, 20, 20)
#: The tests whose kernels are compiled as a user's are. The rest compile them as ``rank`` does,
#: unoptimised and a row at a time, which halves their time and changes only the last digits.
OPTIMISED = (
    "tests/cli/",
    "tests/estimation/test_batches.py",
    "tests/estimation/test_fit.py",
    "tests/estimation/test_pairs.py",
    "tests/estimation/test_starts.py",
    "tests/inference/test_bootstrap.py",
    "tests/inference/test_calibrated.py",
    "tests/inference/test_nuts.py",
    "tests/model/test_reliability.py",
    "tests/numerics/test_batching.py",
    "tests/papers/",
    "tests/study/",
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep compiled kernels out of the user's cache, in a folder that all the workers share."""
    if "JSSR_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JSSR_CACHE_DIR"] = folder.name


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    from jssr._runtime.compiling import for_brief_use

    with contextlib.nullcontext() if item.nodeid.startswith(OPTIMISED) else for_brief_use():
        return (yield)


@pytest.fixture(autouse=True, scope="module")
def room_for_mappings():
    """Release compiled code between files, so that it never happens while a test counts traces."""
    from jssr._runtime import compiling, mappings

    mappings.MappingGuard(compiling._executable.cache_clear, crowded=0.6).make_room()

import os
import tempfile

from hypothesis import HealthCheck, settings

# Compiling is most of the tests' time, and these flags halve it.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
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

"""The machinery that traces, compiles, caches and schedules kernels. It holds no mathematics."""

from jssr._runtime.settings import enable_x64

enable_x64()

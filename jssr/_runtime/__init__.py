"""The machinery that traces, compiles, caches and schedules kernels. It holds no mathematics."""

from jssr._runtime.precision import enable_x64

enable_x64()

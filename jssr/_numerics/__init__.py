"""Special functions, quadrature, roots, optimisers and batching. Nothing here knows statistics."""

from jssr._numerics.precision import enable_x64

enable_x64()

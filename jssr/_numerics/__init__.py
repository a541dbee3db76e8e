"""Special functions, quadrature, roots, minimisers and algebra. Nothing here knows statistics."""

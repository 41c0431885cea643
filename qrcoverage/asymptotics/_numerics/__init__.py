"""Normal integrals, quadrature and Newton's method, for many points at once. Nothing here knows of quantiles."""

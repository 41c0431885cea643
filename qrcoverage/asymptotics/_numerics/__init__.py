"""Normal integrals, quadrature, roots and Newton's method, for many points at once. Nothing here knows of quantiles."""

"""Green's functions, from libraries or from a layered model."""

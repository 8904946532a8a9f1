"""Complete seismograms of a spherical, anelastic, self-gravitating Earth."""

"""The steps of the automatic inversion. Each goes from a fit and its rules to new choices."""

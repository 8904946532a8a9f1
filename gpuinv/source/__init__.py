"""Sources: tensors, the lune, fault planes, radiation, source-time functions and grids."""

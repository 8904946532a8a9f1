"""A catalog that is kept running: `gpuinv watch`."""

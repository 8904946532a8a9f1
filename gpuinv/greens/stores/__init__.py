"""Stores of Green's functions that other programs share: reading Pyrocko's, and writing them."""

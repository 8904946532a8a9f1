"""Recordings and Green's functions to checked, filtered, cut windows."""

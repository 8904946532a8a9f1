"""The job file: typed, strict and immutable."""

"""Telling others of versions. It imports little, so that the courier starts at once."""

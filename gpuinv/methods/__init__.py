"""The inversions."""

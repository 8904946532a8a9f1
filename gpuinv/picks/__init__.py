"""P onsets, first motions and S/P ratios: measured on the records, or taken from a person."""

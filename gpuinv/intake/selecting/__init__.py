"""Which recordings are asked for: what suits a magnitude, and in what order."""

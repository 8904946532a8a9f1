"""Tables of corrections in a catalog: the one that it proposes, and those that it uses."""

"""An event's solutions over time: what gpuinv found, and what people made of it.

Each version is a folder `versions/NNNN` beside the event's result, and is never changed.
"""

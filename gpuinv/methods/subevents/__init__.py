"""Several point sources, by iterative deconvolution and a joint fit. Start at search.py."""

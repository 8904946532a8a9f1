"""The CUDA backend, through CuPy. Importing it does not import CuPy."""

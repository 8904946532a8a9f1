"""What a method leaves behind: the Solution, and the HDF5 file that holds it."""

"""Other programs' files, in and out. Units are converted here and nowhere else."""

"""The files of a Pyrocko store: `config`, `index` with `traces`, and `phases/`."""

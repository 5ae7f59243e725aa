"""From a model to a loaded kernel: transforms, tables, Fortran, and the cached build."""

"""The graph kernel at run time."""

"""The field kernel at run time."""

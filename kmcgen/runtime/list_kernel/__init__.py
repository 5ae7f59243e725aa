"""The list kernel at run time."""

"""The plan of the graph kernel, whose tables are loaded at run time."""

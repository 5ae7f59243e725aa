"""The plan of the field kernel, which keeps a rate for each instance."""

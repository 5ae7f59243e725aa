"""The plan of the list kernel, which tabulates a rate for every environment."""

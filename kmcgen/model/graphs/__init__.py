"""Models on a graph of typed sites, whose steps and clusters lie wherever their patterns fit."""

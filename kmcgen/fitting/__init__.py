"""Fits: cluster expansions to structures, and parameters to measurements."""

"""Sums in, gradients out: regression, the TAC, the IRF and CFD."""

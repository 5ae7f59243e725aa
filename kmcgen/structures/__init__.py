"""Atomic structures with their energies, and how they lie on a model's lattice."""

"""Writing a model in Python: lattices and their geometry, placements, and interactions."""

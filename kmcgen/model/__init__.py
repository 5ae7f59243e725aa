"""The frozen model: its expressions, rates, steps and pairs, and its validation."""

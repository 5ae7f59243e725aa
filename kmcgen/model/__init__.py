"""The frozen model, its rates, its steps, its validation and the builder."""

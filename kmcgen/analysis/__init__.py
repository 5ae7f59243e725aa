"""From trajectories to sensitivities: estimators, drivers, and the exact solver."""

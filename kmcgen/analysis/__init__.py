"""From trajectories to sensitivities. This level holds what is asked, and what is returned."""

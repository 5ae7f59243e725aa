"""Running a built kernel: the Simulation, its state, and its samplers."""

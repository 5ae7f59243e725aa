"""Getting sums from trajectories: tasks, replicas, their starting surfaces, and stationarity."""

"""Studies: running jobs on many cores, sweeps, result files, figures and the report."""

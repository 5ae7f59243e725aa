"""Results on disk: datasets, result files, tables and the journal."""

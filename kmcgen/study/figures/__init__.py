"""Pictures of results and of surfaces, and the report."""

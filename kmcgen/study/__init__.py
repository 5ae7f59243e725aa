"""The studies that users ask for: one run, one point, or a sweep."""

"""The master equation on a tiny lattice. It shares no code with the kernel or its tables."""

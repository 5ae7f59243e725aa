"""What all kernels share at run time: their slots, classes and tallies, put into the model's terms."""

"""Sizes that the Fortran of every kernel shares."""

LANES = 8  # numbers in one vector; arrays are padded to whole vectors
BURST = 256  # steps between two checks for room, and in one climb of the summation trees

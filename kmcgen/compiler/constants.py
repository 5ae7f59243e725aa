"""Sizes that the Fortran of every kernel shares."""

LANES = 8  # numbers in one vector; arrays are padded to whole vectors
BURST = 256  # steps between two checks for room, and in one climb of the summation trees
BOX_CHANNELS = 16  # kinds of count that box features keep side by side, as one vector

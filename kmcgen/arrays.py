"""The kinds of array that all layers pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Occupants = NDArray[np.signedinteger]  # what each site holds: cell by cell, and in a cell site by site
Arrays = dict[str, np.ndarray]

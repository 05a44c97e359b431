"""Names for the array types. docs/developing.md describes the tile layout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
#: Plain bits, 0 or 1, one frame a row.
Bits = NDArray[np.uint8]
#: Sliced bits ``[tiles, positions]``: bit f of a word belongs to frame f of the tile.
Words = NDArray[np.uint32]
#: Signals ``[tiles, n, 32]``, with the frames of a tile on the innermost axis.
Samples = NDArray[np.float32]

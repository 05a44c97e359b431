"""Results: their tables and columns, and the HDF5 file that holds them."""

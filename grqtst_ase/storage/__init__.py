"""The state of a run and its HDF5 file. Private."""

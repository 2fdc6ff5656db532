"""What was measured: the Sweep, its HDF5 file, and other people's file formats."""

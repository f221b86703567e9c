"""Files of named arrays: HDF5, MATLAB, NumPy and Parquet."""

"""One look at a dataset, from which each method judges whether it suits the data."""

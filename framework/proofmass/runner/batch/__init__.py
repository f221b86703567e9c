"""Running one recipe over many datasets, each in a process that may fail alone."""

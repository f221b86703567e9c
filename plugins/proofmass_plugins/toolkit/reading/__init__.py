"""From a dataset's files to recordings, with what the files themselves do not say."""

"""The page of ``inspect --plot``, on which one zooms the traces and edits the sections."""

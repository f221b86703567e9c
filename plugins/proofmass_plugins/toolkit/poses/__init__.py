"""Static poses: how they are named, found and averaged."""

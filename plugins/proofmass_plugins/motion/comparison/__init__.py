"""A result against a reference, such as a camera or an encoder."""

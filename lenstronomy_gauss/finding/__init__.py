"""The search for a lens in an image, which needs no starting values."""

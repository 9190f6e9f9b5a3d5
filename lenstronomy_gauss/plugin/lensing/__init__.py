"""The lens profiles that lenstronomy builds for this package's model names."""

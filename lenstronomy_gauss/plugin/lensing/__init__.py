"""The lens profiles that lenstronomy builds for our model names."""

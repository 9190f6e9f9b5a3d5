"""Images as arrays: their blur, their linear amplitudes, and light that is a set of Gaussians."""

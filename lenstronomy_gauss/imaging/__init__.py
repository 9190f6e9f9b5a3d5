"""Images as arrays: PSF convolution, noise, the lens galaxy's light and the free source."""

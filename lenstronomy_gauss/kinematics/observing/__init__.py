"""Convolution of a galaxy's image with the seeing, and integration over a spectrograph's apertures."""

"""From a galaxy on the sky to what a spectrograph sees: seeing, apertures and their quadrature."""

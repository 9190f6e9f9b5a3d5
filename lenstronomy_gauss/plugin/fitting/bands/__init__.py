"""The model image of one band, with a parametric or a free source."""

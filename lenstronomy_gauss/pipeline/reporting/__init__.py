"""From the draws of a fit to its quantities, its status and its files."""

"""A fast approximation of a free source's posterior, on which a chain can run."""

"""Stars whose mass follows the fitted lens light."""

"""The steps that our FittingSequence adds, and summaries of a fit."""

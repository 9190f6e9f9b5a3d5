"""Our ``FittingSequence``: its steps, and the state that they share."""

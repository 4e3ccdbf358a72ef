"""Live trials: the arms, the log of decisions, and the comparison of what really happened."""

"""The simulator, the replay of held-out orders, the studies and their report."""

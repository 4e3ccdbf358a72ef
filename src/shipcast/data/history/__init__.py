"""Finds what a ragged export really observed: where it ends, and which delivery dates cannot be believed."""

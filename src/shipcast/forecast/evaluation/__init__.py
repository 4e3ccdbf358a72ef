"""Scores oracles on deliveries that they have not seen."""

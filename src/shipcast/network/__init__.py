"""Locations, stock and rates: an order becomes its options."""

"""Finds the open parcels, forecasts each from where it has got to, and seeks plans that would save the late ones."""

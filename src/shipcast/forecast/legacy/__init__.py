"""Oracles of formats 1 and 2, which forecast a parcel's distance from its promise. They are read, and never trained.

All that only they need is here. They must go on forecasting as they did, so change nothing that moves a figure.
"""

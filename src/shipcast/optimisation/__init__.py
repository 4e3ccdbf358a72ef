"""Priced options and forecasts become a plan: the cost, the constraints and the routing methods."""

"""Routing and forecasts over HTTP."""

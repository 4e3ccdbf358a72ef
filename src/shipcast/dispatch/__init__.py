"""The one object through which the command, the service, the Python API and backtests decide orders."""

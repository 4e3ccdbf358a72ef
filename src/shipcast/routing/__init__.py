"""The cost, the methods and the engines: options and forecasts become a plan."""

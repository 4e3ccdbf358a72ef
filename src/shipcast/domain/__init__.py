"""The types that pass between the packages: priced orders, forecasts and plans."""

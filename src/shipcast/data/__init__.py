"""Tables in: read, clean, validate."""

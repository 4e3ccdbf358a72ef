"""Prefect tasks: thin, with retries and logging. Paths and ids pass between them, not frames."""

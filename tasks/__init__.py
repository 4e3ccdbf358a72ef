"""The Prefect tasks: thin wrappers that add retries and logging. They exchange paths and ids, not data frames."""

"""The connection to MLflow, its runs, and the registered model with its versions and files."""

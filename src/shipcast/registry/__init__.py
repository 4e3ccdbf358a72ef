"""Experiment tracking and the model registry. Only this package talks to MLflow."""

"""Records in MLflow what runs have found: validations, trainings, backtests and trials."""

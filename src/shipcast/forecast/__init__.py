"""Features, model families, calibration, scores and tuning: the oracle."""

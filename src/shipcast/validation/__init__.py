"""The gate: the checks that decide whether tables may be trained on, and their report."""

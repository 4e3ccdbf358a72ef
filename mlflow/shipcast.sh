#!/bin/sh
# Runs shipcast for the MLproject as if from the caller's folder, which is the first argument.
# `mlflow run` starts in the project's folder, and passes on its own default store if the caller named none.
set -eu
caller="$1"
shift
cd "$caller"
case "${MLFLOW_TRACKING_URI:-}" in
sqlite:///mlflow.db | "sqlite:///$caller/mlflow.db" | "$caller/mlruns" | "file://$caller/mlruns") unset MLFLOW_TRACKING_URI ;;
esac
exec shipcast "$@"

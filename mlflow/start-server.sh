#!/bin/sh
# Starts MLflow with authentication. It reads the address of its user database only from a file, so this writes one.
set -eu
umask 077
MLFLOW_AUTH_CONFIG_PATH="$(mktemp)"
export MLFLOW_AUTH_CONFIG_PATH
cat >"$MLFLOW_AUTH_CONFIG_PATH" <<END
[mlflow]
default_permission = READ
database_uri = $(printf %s "${MLFLOW_AUTH_DATABASE_URI:?}" | sed 's/%/%%/g')
auth_cache_ttl_seconds = 60
END
exec mlflow server --app-name basic-auth

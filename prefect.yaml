# `shipcast up` registers these. Against another server: SHIPCAST_DATA=/path/to/tables prefect deploy --all
name: shipcast
pull: []

# Prefect would only warn that the variable is missing, and then replace each deployment's `data` with empty text.
build:
  - prefect.deployments.steps.run_shell_script:
      script: sh -c 'test -n "$SHIPCAST_DATA" || { echo "Set SHIPCAST_DATA to the folder of your tables." >&2; exit 1; }'

definitions:
  work_pool: &work_pool
    name: shipcast
  parameters: &parameters
    data: "{{ $SHIPCAST_DATA }}"

deployments:
  - name: weekly
    entrypoint: shipcast.flows.retrain.retrain
    work_pool: *work_pool
    parameters: *parameters
    concurrency_limit: 1
    schedules:
      - cron: "0 3 * * 1"
        timezone: America/New_York

  - name: daily
    entrypoint: shipcast.flows.refresh.refresh
    work_pool: *work_pool
    parameters: *parameters
    concurrency_limit: 1
    schedules:
      - cron: "0 5 * * *"
        timezone: America/New_York

  - name: on-demand
    entrypoint: shipcast.flows.validate.validate
    work_pool: *work_pool
    parameters: *parameters

  - name: on-demand
    entrypoint: shipcast.flows.backtest.backtest
    work_pool: *work_pool
    parameters: *parameters

  - name: on-demand
    entrypoint: shipcast.flows.trial.trial
    work_pool: *work_pool
    parameters: *parameters

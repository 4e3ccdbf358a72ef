# `shipcast up` registers these. Against another server: SHIPCAST_DATA=/path/to/tables prefect deploy --all
name: shipcast
pull: []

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

  - name: on-demand
    entrypoint: shipcast.flows.validate.validate
    work_pool: *work_pool
    parameters: *parameters

  - name: on-demand
    entrypoint: shipcast.flows.backtest.backtest
    work_pool: *work_pool
    parameters: *parameters

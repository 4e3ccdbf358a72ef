# shipcast on shared servers; see docs/operations.md. Ports are published on loopback: put a TLS proxy in front.
name: shipcast

# Only `mlflow` builds the image, because parallel builds of one tag collide. No registry has it.
x-shipcast: &shipcast
  image: shipcast:local
  pull_policy: never
  restart: unless-stopped
  # `up` gives its worker 20 seconds to stop, and then has to tell both servers of any run that it interrupted.
  stop_grace_period: 60s

# A missing folder is an error. Docker would otherwise make an empty one.
x-tables: &tables
  type: bind
  source: ${SHIPCAST_DATA:?see infra/env.example}
  target: /data
  read_only: true
  bind: { create_host_path: false }

x-mlflow-client: &mlflow-client
  MLFLOW_TRACKING_URI: http://mlflow:5000
  MLFLOW_TRACKING_USERNAME: shipcast
  MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?see infra/env.example}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: shipcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see infra/env.example}
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, shipcast]
      interval: 5s
      retries: 30

  mlflow:
    <<: *shipcast
    build: { context: .., dockerfile: infra/Dockerfile }
    command: [sh, mlflow/start-server.sh]
    env_file: ../mlflow/server.env
    environment:
      MLFLOW_HOST: 0.0.0.0
      MLFLOW_PORT: "5000"
      # Behind a proxy, add its name to the hosts, and its origin (https://mlflow.example.com) to the origins.
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:5000,127.0.0.1:5000
      MLFLOW_SERVER_CORS_ALLOWED_ORIGINS: http://localhost:5000
      MLFLOW_ARTIFACTS_DESTINATION: /artifacts
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://shipcast:${POSTGRES_PASSWORD:?}@postgres:5432/mlflow
      MLFLOW_AUTH_DATABASE_URI: postgresql+psycopg2://shipcast:${POSTGRES_PASSWORD:?}@postgres:5432/mlflow_auth
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_PASSWORD:?see infra/env.example}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_SECRET_KEY:?see infra/env.example}
    volumes: [artifacts:/artifacts]
    ports: ["127.0.0.1:5000:5000"]
    depends_on: { postgres: { condition: service_healthy } }
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:5000/health').raise_for_status()"]
      interval: 5s
      retries: 60

  prefect:
    <<: *shipcast
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_HOME: /state
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://shipcast:${POSTGRES_PASSWORD:?}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: shipcast:${PREFECT_PASSWORD:?see infra/env.example}
      PREFECT_API_AUTH_STRING: shipcast:${PREFECT_PASSWORD:?}
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /state/ui
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      DO_NOT_TRACK: "1"
    volumes: [prefect:/state]
    ports: ["127.0.0.1:4200:4200"]
    depends_on: { postgres: { condition: service_healthy } }
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 5s
      retries: 60

  # With both servers named, `up` starts only the worker and registers the deployments.
  worker:
    <<: *shipcast
    command: [shipcast, up, --data, /data]
    environment:
      <<: *mlflow-client
      SHIPCAST_HOME: /state
      SHIPCAST_MLFLOW_UI: http://localhost:5000
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: shipcast:${PREFECT_PASSWORD:?}
      PREFECT_UI_URL: http://localhost:4200
    volumes: [worker:/state, *tables]
    depends_on: { mlflow: { condition: service_healthy }, prefect: { condition: service_healthy } }

  service:
    <<: *shipcast
    command: [shipcast, serve, --data, /data, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *mlflow-client
      SHIPCAST_HOME: /state
      SHIPCAST_TOKEN: ${SHIPCAST_TOKEN:?see infra/env.example}
      # The image of PostgreSQL makes this database, which is named after its user.
      SHIPCAST_LEDGER: postgresql://shipcast:${POSTGRES_PASSWORD:?}@postgres:5432/shipcast
    volumes: [service:/state, *tables]
    ports: ["127.0.0.1:8000:8000"]
    depends_on: { postgres: { condition: service_healthy }, mlflow: { condition: service_healthy } }
    # A degraded service still routes, and so passes. The first start of a release compiles the router.
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health').raise_for_status()"]
      interval: 15s
      start_period: 300s

volumes: { postgres: {}, artifacts: {}, prefect: {}, worker: {}, service: {} }

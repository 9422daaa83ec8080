# A whole installation on one host. It needs .env and catalog.toml beside it: see docs/deploying.md.
name: tempobill

x-password: &password ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}

x-logging: &logging
  driver: json-file
  options: {max-size: 50m, max-file: "5"}

x-temporal-client: &temporal-client
  TEMPORAL_ADDRESS: ${TEMPORAL_ADDRESS:-temporal:7233}
  TEMPORAL_NAMESPACE: ${TEMPORAL_NAMESPACE:-tempobill}

x-temporal-tools: &temporal-tools
  # The same version as the server, whose schema it installs.
  image: temporalio/admin-tools:1.32.0
  entrypoint: [/bin/sh]
  logging: *logging
  volumes:
    - ./deploy/temporal:/deploy:ro

x-tempobill: &tempobill
  build: .
  init: true
  logging: *logging
  env_file: .env
  environment:
    <<: *temporal-client
    DATABASE_URL: ${DATABASE_URL:-postgresql://billing:${BILLING_PASSWORD:-${POSTGRES_PASSWORD}}@postgres:5432/tempobill}
    # The superuser's password would otherwise come in with the rest of .env.
    POSTGRES_PASSWORD: ""
    TEMPOBILL_TEMPORAL_UI_URL: ${TEMPOBILL_TEMPORAL_UI_URL:-http://localhost:8233}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-long-running: &long-running
  restart: unless-stopped
  logging: *logging
  # Longer than the API and the worker take to drain.
  stop_grace_period: 40s

x-patience: &patience
  interval: 5s
  timeout: 5s
  start_period: 60s
  retries: 6

services:
  postgres:
    <<: *long-running
    image: &postgres postgres:18.6-trixie
    # Each of Temporal's four services keeps pools of its own.
    command: [postgres, -c, max_connections=200]
    shm_size: 256mb
    environment:
      POSTGRES_USER: tempobill
      POSTGRES_PASSWORD: *password
      POSTGRES_DB: tempobill
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      <<: *patience
      # Over TCP, because the server that runs during the first set-up answers on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tempobill]

  postgres-role:
    image: *postgres
    logging: *logging
    entrypoint: [psql, -X, --quiet]
    command: [--file=/deploy/role.sql, "postgresql://tempobill@postgres:5432/tempobill"]
    environment:
      PGPASSWORD: *password
      BILLING_PASSWORD: ${BILLING_PASSWORD:-${POSTGRES_PASSWORD}}
    volumes:
      - ./deploy/postgres:/deploy:ro
    depends_on:
      postgres: {condition: service_healthy}

  temporal-schema:
    <<: *temporal-tools
    command: [/deploy/schema.sh]
    environment:
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: tempobill
      SQL_PASSWORD: *password
    depends_on:
      postgres: {condition: service_healthy}

  temporal:
    <<: *long-running
    image: temporalio/server:1.32.0
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: tempobill
      POSTGRES_PWD: *password
      # Fixed at the first start. A volume that was made with another number keeps it, and logs a warning.
      NUM_HISTORY_SHARDS: "512"
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /deploy/dynamic-config.yaml
      LOG_LEVEL: warn
    volumes:
      - ./deploy/temporal:/deploy:ro
    ports:
      - 127.0.0.1:7233:7233
    healthcheck:
      <<: *patience
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
    depends_on:
      temporal-schema: {condition: service_completed_successfully}

  temporal-namespace:
    <<: *temporal-tools
    command: [/deploy/namespace.sh]
    environment: *temporal-client
    depends_on:
      temporal: {condition: service_healthy}

  # It has no sign-in, and can end any workflow.
  temporal-ui:
    <<: *long-running
    image: temporalio/ui:2.54.1
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DEFAULT_NAMESPACE: ${TEMPORAL_NAMESPACE:-tempobill}
    ports:
      - 127.0.0.1:8233:8080
    healthcheck:
      <<: *patience
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/healthz"]
    depends_on:
      temporal: {condition: service_healthy}

  migrate:
    <<: *tempobill
    command: [sh, -c, tempobill migrate && tempobill catalog apply catalog.toml]
    configs:
      - {source: catalog, target: /app/catalog.toml}
    depends_on:
      postgres-role: {condition: service_completed_successfully}
      temporal-namespace: {condition: service_completed_successfully}

  api:
    <<: [*tempobill, *long-running]
    command: [tempobill, api, --host, 0.0.0.0, --port, "8001"]
    ports:
      - ${API_PORT:-8001}:8001
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8001/readyz')"]
    depends_on:
      migrate: {condition: service_completed_successfully}

  worker:
    <<: [*tempobill, *long-running]
    command: [tempobill, worker, --metrics-host, 0.0.0.0, --metrics-port, "9101", --temporal-metrics-port, "9102"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9101/metrics')"]
    depends_on:
      migrate: {condition: service_completed_successfully}

configs:
  catalog:
    file: ./catalog.toml

volumes:
  postgres:

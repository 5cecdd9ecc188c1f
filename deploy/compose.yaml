# linmon under a demo load, with Prometheus and Grafana. See docs/deployment.md.
#
#   export LINMON_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build
name: linmon

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-token: &token
  LINMON_TOKEN: "${LINMON_TOKEN:?set it to a secret, such as the output of openssl rand -hex 32}"

services:
  linmon:
    <<: *confined
    image: linmon:0.1.0
    pull_policy: build
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment: *token
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["witnesses:/var/lib/linmon"]
    read_only: true
    restart: unless-stopped
    stop_grace_period: 1m

  demo:
    <<: *confined
    image: python:3.13.7-slim
    command: [python, /examples/demo_load.py, --linmon, "http://linmon:9464"]
    environment: *token
    volumes: ["../examples:/examples:ro"]
    user: "65534:65534"
    read_only: true
    init: true
    depends_on:
      linmon:
        condition: service_healthy

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    restart: unless-stopped

  grafana:
    <<: *confined
    image: grafana/grafana:13.2.3
    environment:
      # Anyone on this machine may look, and there is no account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/linmon.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/linmon.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/linmon.yaml:ro
      - ../dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped
    depends_on: [prometheus]

volumes:
  witnesses:
  prometheus:

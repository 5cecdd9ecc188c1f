# Two workers behind NATS JetStream, with a demo producer, Prometheus and Grafana. See docs/deployment.md.
#
#   export LINMON_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.scale-out.yaml up --build
name: linmon-scale-out

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  read_only: true

x-environment: &environment
  LINMON_TOKEN: "${LINMON_TOKEN:?set it to a secret, such as the output of openssl rand -hex 32}"
  LINMON_NATS: nats://nats:4222

x-linmon: &linmon
  <<: *confined
  # Without a name for the image, since three builds at once could not all give it the same.
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  depends_on:
    nats:
      condition: service_healthy

x-worker: &worker
  <<: *linmon
  restart: unless-stopped
  stop_grace_period: 1m

services:
  # It asks for no credentials, so its ports are not published.
  nats:
    <<: *confined
    image: nats:2.9.10-alpine
    command: [--jetstream, --store_dir, /data, --http_port, "8222"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 5s
      start_period: 1m
    volumes: ["nats:/data"]
    restart: unless-stopped

  worker-0:
    <<: *worker
    environment:
      <<: *environment
      LINMON_SHARD: 0/2
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["witnesses-0:/var/lib/linmon"]

  worker-1:
    <<: *worker
    environment:
      <<: *environment
      LINMON_SHARD: 1/2
    ports: ["127.0.0.1:9465:9464"]
    volumes: ["witnesses-1:/var/lib/linmon"]

  # An object with keys, so that both workers get a share. After its hour it exits with 3, for "unknown".
  producer:
    <<: *linmon
    command: [run, dashmap, --threads, "2", --seconds, "3600", --overload, shed, --listen, "0.0.0.0:9464"]
    environment: *environment
    # It runs as fast as it is allowed to.
    cpus: 0.05
    init: true

  prometheus:
    extends: { file: compose.yaml, service: prometheus }
    command: [--config.file=/etc/prometheus/prometheus.scale-out.yml, --storage.tsdb.path=/prometheus]

  grafana:
    extends: { file: compose.yaml, service: grafana }

volumes:
  nats:
  witnesses-0:
  witnesses-1:
  prometheus:

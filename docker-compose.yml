# docker compose up                              the scheduler, two cells, Prometheus and Grafana
# COMPOSE_PROFILES=replicas docker compose up    also three replicas behind nginx, on port 50050

x-locked-down: &locked-down
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-often: &often
  interval: 10s
  timeout: 5s
  retries: 3

x-scheduler: &scheduler
  <<: *locked-down
  build: .
  healthcheck:
    <<: *often
    test: [CMD, python, -m, dca.healthcheck, "127.0.0.1:50051"]
    start_period: 3m

x-replica: &replica
  <<: *scheduler
  profiles: [replicas]

x-cell: &cell
  <<: *locked-down
  build: .
  entrypoint: [dca-sim, run, --forever, --pace, "200", --metrics-listen, "0.0.0.0:9465"]
  healthcheck:
    <<: *often
    test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 9465))"]
    start_period: 30s

services:
  scheduler:
    <<: *scheduler
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:9464:9464"]

  cell:
    <<: *cell
    command: [urban, --server, "scheduler:50051"]
    depends_on:
      scheduler: {condition: service_healthy}

  nr-cell:
    <<: *cell
    command: [nr, --load, "0.6", --server, "scheduler:50051"]
    depends_on:
      scheduler: {condition: service_healthy}

  prometheus:
    <<: *locked-down
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - ./deploy/prometheus/targets/${COMPOSE_PROFILES:-single}.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *locked-down
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dca.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
    depends_on: [prometheus]

  replica-1: *replica
  replica-2: *replica
  replica-3: *replica

  nginx:
    <<: *locked-down
    profiles: [replicas]
    image: nginx:1.28.0-alpine
    user: "101"
    entrypoint: [nginx, -p, /tmp, -c, /etc/dca/nginx.conf, -e, stderr]
    ports: ["127.0.0.1:50050:50050"]
    volumes: ["./deploy/nginx:/etc/dca:ro"]
    healthcheck:
      <<: *often
      test: [CMD, nc, -z, 127.0.0.1, "50050"]
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}
      replica-3: {condition: service_healthy}

  balanced-cell:
    <<: *cell
    profiles: [replicas]
    command: [near-far, --policy, t-qqs, --server, "nginx:50050"]
    depends_on:
      nginx: {condition: service_healthy}

volumes:
  prometheus:
  grafana:

services:
  scheduler:
    build: .
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464

  cell:
    build: .
    command: [dca-sim, run, urban, --server, "scheduler:50051", --uses, "1000000000"]
    restart: on-failure
    depends_on: [scheduler]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

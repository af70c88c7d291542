# In this directory: docker-compose up --scale worker=3
# BASE_IMAGE chooses the base image, and QTOMO_PUBLISH where the master is published.
x-qtomo: &qtomo
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

services:
  credentials:
    <<: *qtomo
    command: certs --keep --output /credentials
    volumes:
      - master-credentials:/credentials/master
      - worker-credentials:/credentials/worker
      - client-credentials:/credentials/client

  master:
    <<: *qtomo
    command: master
    restart: unless-stopped
    environment:
      QTOMO_LISTEN: 0.0.0.0:7500
      QTOMO_TLS: /credentials/master
      QTOMO_METRICS: 0.0.0.0:7590
    ports:
      - "${QTOMO_PUBLISH:-127.0.0.1:7500}:7500"
    volumes:
      - data:/data
      - master-credentials:/credentials/master:ro
      - client-credentials:/credentials/client:ro
    depends_on:
      credentials:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, qtomo, health, "127.0.0.1:7500"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  worker:
    <<: *qtomo
    command: worker
    restart: unless-stopped
    environment:
      QTOMO_LISTEN: 0.0.0.0:7501
      QTOMO_MASTER: master:7500
      QTOMO_TLS: /credentials/worker
      QTOMO_METRICS: 0.0.0.0:7591
    volumes:
      - worker-credentials:/credentials/worker:ro
    depends_on:
      credentials:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, qtomo, health, --worker, "127.0.0.1:7501"]
      interval: 15s
      timeout: 15s
      start_period: 180s

volumes:
  data:
  master-credentials:
  worker-credentials:
  client-credentials:

# `docker compose up --exit-code-from controller` runs RISEMU_FRAMES frames, and keeps them in the volume `results`.
# RISEMU_ARGS chooses the scenario, and RISEMU_FOLDER holds its files; docs/reference/operation.md has examples.
x-process: &process
  image: ${RISEMU_IMAGE:-risemu-plain}
  # No registry has it.
  pull_policy: never
  init: true
  cap_drop: [ALL]
  networks: [radio]
  working_dir: /scenario

x-ue: &ue
  <<: *process
  volumes: ["${RISEMU_FOLDER:-no-files}:/scenario:ro"]
  depends_on:
    controller:
      condition: service_healthy

services:
  controller:
    <<: *process
    # One service builds the image for all, as several would race for its tag.
    build:
      context: .
      target: plain
      args:
        BASE: ${RISEMU_BASE:-python:3.11-slim}
    # No port is published, so other machines cannot connect. Any process on this host can, at the container's
    # address, and no keys are asked of it.
    command: >-
      controller --control tcp://*:5555 --air tcp://*:5556 --insecure
      --frames ${RISEMU_FRAMES:-100} --out /results --numbered ${RISEMU_ARGS:-} ${RISEMU_CONTROLLER_ARGS:-}
    volumes: ["results:/results", "${RISEMU_FOLDER:-no-files}:/scenario:ro"]
    healthcheck:
      test: [CMD, risemu, status]
      interval: 3s
      timeout: 15s
      start_period: 300s

  ue1:
    <<: *ue
    command: ue --id 1 --each-pair --control tcp://controller:5555 --air tcp://controller:5556 ${RISEMU_ARGS:-}

  ue2:
    <<: *ue
    command: ue --id 2 --each-pair --control tcp://controller:5555 --air tcp://controller:5556 ${RISEMU_ARGS:-}

networks:
  radio:
    internal: true

volumes:
  results:
  no-files:

# Carries IP between the UEs' containers, 10.45.0.1 and 10.45.0.2, in real time and until it is stopped:
#   docker compose -f docker-compose.yml -f docker/network.yml up
# docs/reference/network.md has the commands for ping and iperf3.
x-image: &image
  image: ${RISEMU_NETWORK_IMAGE:-risemu-network}

x-ue: &ue
  <<: *image
  # For docker/network-ue alone, which makes the interface and then becomes the user risemu.
  user: root
  cap_add: [NET_ADMIN, SETUID, SETGID]
  devices: [/dev/net/tun]
  security_opt: ["no-new-privileges:true"]
  # An init process would stay root.
  init: false
  entrypoint: network-ue
  command: --preset network --control tcp://controller:5555 --air tcp://controller:5556 ${RISEMU_ARGS:-}

services:
  controller:
    <<: *image
    build:
      context: .
      target: network
    command: >-
      controller --preset network --control tcp://*:5555 --air tcp://*:5556 --insecure
      --out /results --numbered ${RISEMU_ARGS:-} ${RISEMU_CONTROLLER_ARGS:-}
    # The usual check starts Python, which a link in real time would feel.
    healthcheck:
      test: [CMD-SHELL, "ss --listening --tcp --numeric | grep -q :5555"]

  ue1:
    <<: *ue
    environment:
      RISEMU_ID: 1

  ue2:
    <<: *ue
    environment:
      RISEMU_ID: 2

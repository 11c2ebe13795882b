# Adds the live page, at http://127.0.0.1:8080/ or RISEMU_WATCH_PORT on the host:
#   docker compose -f docker-compose.yml -f docker/watch.yml up
services:
  controller:
    environment:
      RISEMU_WATCH: 0.0.0.0:8080
    ports: ["127.0.0.1:${RISEMU_WATCH_PORT:-8080}:8080"]
    networks: [radio, page]

networks:
  # Docker publishes no port of an internal network. This one has no address translation, and so no way out.
  page:
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"

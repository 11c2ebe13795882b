# Puts your image in place of UE 2, or of RISEMU_UE_ID:
#   RISEMU_UE_IMAGE=my-ue RISEMU_UE_COMMAND='...' docker compose -f docker-compose.yml -f docker/own-ue.yml up
services:
  ue1:
    command: >-
      ue --all-but ${RISEMU_UE_ID:-2} --control tcp://controller:5555 --air tcp://controller:5556 ${RISEMU_ARGS:-}

  # Left out: a service of its own keeps your image apart from our settings.
  ue2:
    profiles: [replaced]

  own-ue:
    image: ${RISEMU_UE_IMAGE:?name the image of your UE}
    command: ${RISEMU_UE_COMMAND:?give your UE's arguments; it connects to tcp://controller:5555 and tcp://controller:5556}
    init: true
    cap_drop: [ALL]
    networks: [radio]
    depends_on:
      controller:
        condition: service_healthy

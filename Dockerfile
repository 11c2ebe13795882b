# Any image with python3 (3.11 or later) and its venv module will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /src
WORKDIR /src
# With a wheelhouse/ (see docker/prepare.sh), the build needs no network.
RUN if [ -d wheelhouse ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/src/wheelhouse; fi \
 && python3 -m venv /opt/risemu \
 && /opt/risemu/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE} AS plain
COPY --from=build /opt/risemu /opt/risemu
RUN useradd --uid 10001 --create-home risemu && install -d -o risemu /results
ENV PATH=/opt/risemu/bin:/usr/local/bin:/usr/bin:/bin
USER risemu
WORKDIR /home/risemu
# Compiles the kernels into the user's cache. On another processor model they are compiled again at the start.
RUN risemu run --frames 1
ENTRYPOINT ["risemu"]
CMD ["run"]

# For docker/network.yml: the tools that set an interface up and measure across it.
FROM plain AS network
USER root
ENV PATH=/opt/risemu/bin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
RUN if ! (command -v ip && command -v ping && command -v iperf3); then \
      apt-get update -qq \
      && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends iproute2 iputils-ping iperf3 \
      && rm -rf /var/lib/apt/lists/*; \
    fi
# A plain copy has no file capability, with which it would not even start without NET_RAW. It needs none.
RUN cp "$(command -v ping)" /usr/local/bin/ping
COPY docker/network-ue /usr/local/bin/
USER risemu
RUN risemu run --preset network --frames 3

# The last stage is the one that is built by default.
FROM plain

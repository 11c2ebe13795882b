# Any image with python3 (3.11 or later) and its venv module will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /src
WORKDIR /src
# With a wheelhouse/ (see docker/prepare.sh), the build needs no network.
RUN if [ -d wheelhouse ]; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/src/wheelhouse; fi \
 && python3 -m venv /opt/risemu \
 && /opt/risemu/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE}
COPY --from=build /opt/risemu /opt/risemu
RUN useradd --uid 10001 --create-home risemu && install -d -o risemu /results
ENV PATH=/opt/risemu/bin:/usr/local/bin:/usr/bin:/bin
USER risemu
WORKDIR /home/risemu
# Compiles the kernels into the user's cache. On another processor model they are compiled again at the start.
RUN risemu run --frames 1
ENTRYPOINT ["risemu"]
CMD ["run"]

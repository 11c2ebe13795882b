#!/usr/bin/env bash
# Makes an image build possible without a registry: finds a base image, and downloads the wheels for its Python.
# Usage: docker/prepare.sh [PIP]. Prints the base image's name, for RISEMU_BASE.
set -euo pipefail
cd "$(dirname "$0")/.."
pip=${1:-pip}
base=${RISEMU_BASE:-python:3.11-slim}

have() { docker image inspect "$1" >/dev/null 2>&1; }

docker info >/dev/null
if [[ -z ${RISEMU_BASE:-} ]] && ! have "$base"; then
  base=risemu-base:bookworm-tools
  if ! have "$base"; then
    echo "Making $base with debootstrap, which needs root" >&2
    root=$(mktemp -d)
    trap 'rm -rf --one-file-system "$root"' EXIT
    # The mirror that apt uses, if this is Debian.
    mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' | awk '$1 == "bookworm" && !n++ {print $2}')
    debootstrap --variant=minbase --include=python3,python3-venv,iproute2,iputils-ping,iperf3 bookworm "$root" ${mirror:+"$mirror"} >&2
    rm -f "$root"/var/cache/apt/archives/*.deb
    tar -C "$root" -c . | docker import - "$base" >&2
  fi
fi

version=$(docker run --rm --network none "$base" python3 -c 'import sys; print("%d.%d" % sys.version_info[:2])')
"$pip" download --quiet --disable-pip-version-check --dest wheelhouse --constraint constraints.txt \
  --only-binary :all: --python-version "$version" . hatchling >&2
echo "$base"

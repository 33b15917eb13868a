#!/bin/sh
# Installs the Debian packages that the interop tests and the benchmarks run against, unless they are there already.
set -eu
cd "$(dirname "$0")/.."
peers=$PWD/.cache/peers

[ -x "$peers/promtool" ] || export REFRESH_LISTS=1
sh scripts/apt_install.sh chromium curl fonts-dejavu-core gcc gpsd-clients libc6-dev libmodbus-dev libxml2-utils \
  mbpoll mdbtools mosquitto mosquitto-clients openssl protobuf-compiler python3-jsonschema python3-pymodbus \
  python3-serial-asyncio socat strace
[ ! -x "$peers/promtool" ] || exit 0

# Only this one program is wanted. Installing its package would start a server.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
(cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" prometheus && dpkg-deb -x prometheus_*.deb .)
mkdir -p "$peers"
mv "$work/usr/bin/promtool" "$peers/"

#!/bin/sh
# Installs the Debian packages that the interop tests and the benchmarks run against, unless they are there already.
set -eu
cd "$(dirname "$0")/.."
peers=$PWD/.cache/peers

is_unpacked() { [ -x "$peers/promtool" ] && [ -x "$peers/influxd" ] && [ -x "$peers/nats-server" ] && [ -d "$peers/rabbitmq" ]; }
is_unpacked || export REFRESH_LISTS=1
sh scripts/apt_install.sh chromium curl fonts-dejavu-core gcc gpsd-clients jq libc6-dev libmodbus-dev libxml2-utils \
  lintian mbpoll mdbtools minisign mosquitto mosquitto-clients openssl protobuf-compiler python3-jsonschema python3-pymodbus \
  python3-serial-asyncio socat strace iproute2 tshark erlang-base erlang-crypto erlang-eldap erlang-inets erlang-mnesia erlang-os-mon \
  erlang-parsetools erlang-public-key erlang-runtime-tools erlang-ssl erlang-syntax-tools erlang-tools erlang-xmerl \
  python3-can python3-canmatrix mmdebstrap systemd-container python3-jinja2
! is_unpacked || exit 0

# These are only unpacked. Installing their packages would start servers.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
(cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" influxdb nats-server prometheus rabbitmq-server)
for file in "$work"/*.deb; do dpkg-deb -x "$file" "$work"; done
mkdir -p "$peers"
mv "$work/usr/bin/promtool" "$work/usr/bin/influxd" "$work/usr/sbin/nats-server" "$peers/"
rm -rf "$peers/rabbitmq"
mv "$work"/usr/lib/rabbitmq/lib/rabbitmq_server-* "$peers/rabbitmq"

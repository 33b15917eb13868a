#!/bin/sh
# Installs the Debian packages that the interop tests and the benchmark run against, unless they are there already.
set -eu

packages="curl gcc gpsd-clients libc6-dev libmodbus-dev libxml2-utils mbpoll mdbtools mosquitto mosquitto-clients protobuf-compiler
openssl python3-pymodbus python3-serial-asyncio socat strace"
if ! command -v dpkg-query >/dev/null; then
  echo "The peers come from Debian. Run this on Debian 12, or in a container of it. Packages: $packages" >&2
  exit 1
fi

missing=
for package in $packages; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing$missing..." >&2
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq >&2
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null

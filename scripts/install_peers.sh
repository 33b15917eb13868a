#!/bin/sh
# Installs the Debian packages that the interop tests and the benchmarks run against, unless they are there already.
set -eu

packages="chromium curl fonts-dejavu-core gcc gpsd-clients libc6-dev libmodbus-dev libxml2-utils mbpoll mdbtools mosquitto
mosquitto-clients openssl protobuf-compiler python3-jsonschema python3-pymodbus python3-serial-asyncio socat strace"
if ! command -v dpkg-query >/dev/null; then
  echo "The peers come from Debian. Run this on Debian 12, or in a container of it. Packages: $packages" >&2
  exit 1
fi
peers="$(cd "$(dirname "$0")/.." && pwd)/.cache/peers"

missing=
for package in $packages; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing" ] || [ ! -x "$peers/promtool" ] || exit 0

echo "Installing the peers..." >&2
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq >&2
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null

# Only this one program is wanted. Installing its package would start a server.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
(cd "$work" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" prometheus && dpkg-deb -x prometheus_*.deb .)
mkdir -p "$peers"
mv "$work/usr/bin/promtool" "$peers/"

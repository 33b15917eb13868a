#!/bin/sh
# Usage: apt_install.sh PACKAGE... Installs those that are missing, as root or through sudo.
set -eu

if ! command -v dpkg-query >/dev/null; then
  echo "This needs Debian's packages. Run it on Debian 12, or in a container of it. Packages: $*" >&2
  exit 1
fi
missing=
for package in "$@"; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
[ -n "$missing${REFRESH_LISTS:-}" ] || exit 0

echo "Installing${missing:- nothing new}..." >&2
as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
$as_root apt-get update -qq >&2
# shellcheck disable=SC2086
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null

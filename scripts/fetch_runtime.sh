#!/bin/sh
# Usage: fetch_runtime.sh x86_64|aarch64
# Prints the path of the pinned Deno for that processor, fetching it with npm the first time.
set -eu

version=2.9.6
case "$1" in
  x86_64) package=linux-x64-glibc sha256=a6596af07f3570b4f1ffa6783bfee9942aac14a719a601baa6bf5b71bf0105e2 ;;
  aarch64) package=linux-arm64-glibc sha256=8e32a9c72c84c14f91fde26efbef0b5f347286f3c68b4b7d4b8040ae9e6f42ec ;;
  *) echo "Sluice runs on x86_64 and aarch64, not on $1." >&2; exit 1 ;;
esac

folder="$(cd "$(dirname "$0")/.." && pwd)/.cache/deno-$version-$1"
if [ ! -x "$folder/deno" ]; then
  echo "Fetching Deno $version for $1..." >&2
  mkdir -p "$folder"
  work=$(mktemp -d "$folder/fetch.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  # As a script of "npm pack", this inherits that command's options.
  (cd "$work" && npm pack --loglevel=error --dry-run=false --pack-destination=. "@deno/$package@$version" >/dev/null)
  if ! echo "$sha256  $(ls "$work"/*.tgz)" | sha256sum -c - >/dev/null; then
    echo "@deno/$package@$version does not match its pinned checksum. Clear npm's cache and try again." >&2
    exit 1
  fi
  tar -xzf "$work"/*.tgz -C "$work" package/deno
  mv "$work/package/deno" "$folder/deno"
fi
echo "$folder/deno"

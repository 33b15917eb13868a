#!/bin/sh
# Runs the pinned Deno with these arguments. Needs only npm.
set -eu

if [ "$(uname -s)" != Linux ]; then
  echo "Sluice needs Linux. On Windows use WSL 2; on macOS use a Linux container or virtual machine." >&2
  exit 1
fi
deno=$(sh "$(dirname "$0")/fetch_runtime.sh" "$(uname -m)")
export PATH="$(dirname "$deno"):$PATH" DENO_NO_UPDATE_CHECK=1
exec "$deno" "$@"

#!/bin/sh
# The command that npm installs, as a link to this file. It becomes the packed executable for this processor.
# The variable is prefixed so that it overwrites none that the configuration reads.
sluice_executable=$(dirname "$(readlink -f "$0")")/../dist/sluice-$(uname -m)
if [ ! -f "$sluice_executable" ]; then
  echo "sluice: this package has no build for $(uname -m). Install the tarball of \"npm pack\"," \
    "which has x86_64 and aarch64, or install from git on this machine without --ignore-scripts." >&2
  exit 1
fi
exec "$sluice_executable" "$@"

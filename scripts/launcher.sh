#!/bin/sh
# Sluice. The first start unpacks the archive that follows this script; every start then becomes the gateway itself.
# Variables are prefixed so that none overwrites one that the configuration reads.
sluice_target=@TARGET@
sluice_sha256=@SHA256@
sluice_user=$(id -u)

sluice_fail() {
  echo "sluice: $*" >&2
  exit 1
}

# Nobody else may be able to put code where it would be run.
sluice_use_parent() {
  sluice_root=$1/sluice-$sluice_user
  [ -d "$sluice_root" ] || (umask 077 && mkdir -p "$sluice_root") 2>/dev/null || return 1
  case $(stat -c %u:%a "$sluice_root") in
    "$sluice_user":700 | "$sluice_user":2700) ;;
    *) sluice_fail "$sluice_root must be this user's own directory, mode 700. Remove it, or set SLUICE_RUNTIME_DIR." ;;
  esac
  [ -w "$sluice_root" ] || [ -d "$sluice_root/$sluice_sha256" ]
}

sluice_unpack() (
  [ "$(uname -m)" = $sluice_target ] ||
    sluice_fail "this build is for $sluice_target, and this machine is $(uname -m). Use the build for it."
  [ "$(tail -n +$1 "$0" | sha256sum)" = "$sluice_sha256  -" ] || sluice_fail "$0 is damaged. Copy it again."
  # What a power cut left behind.
  find "$sluice_root" -maxdepth 1 -name 'unpack.*' -mmin +60 -exec rm -rf {} \;
  work=$(mktemp -d "$sluice_root/unpack.XXXXXX") || sluice_fail "cannot write to $sluice_root. Set SLUICE_RUNTIME_DIR."
  trap 'rm -rf "$work"' EXIT
  trap 'exit 1' HUP INT TERM
  new=$work/$sluice_sha256
  mkdir "$new" && tail -n +$1 "$0" | tar -xzmf - -C "$new" && (cd "$new" && sync $(find .)) ||
    sluice_fail "cannot unpack into $sluice_root. Free 120 MB there, or set SLUICE_RUNTIME_DIR."
  "$new/deno" --version >/dev/null ||
    sluice_fail "cannot run from $sluice_root. It needs glibc 2.27, and a SLUICE_RUNTIME_DIR that is not noexec."
  # A cleaner of temporary files may have left half of an earlier copy.
  [ ! -d "$sluice_home" ] || sluice_is_unpacked || mv "$sluice_home" "$work/incomplete"
  # This fails only if another start has just done the same.
  mv "$new" "$sluice_root/" 2>/dev/null || sluice_is_unpacked
)

sluice_is_unpacked() {
  [ -x "$sluice_home/deno" ] || return 1
  for sluice_file in @FILES@; do
    [ -s "$sluice_home/$sluice_file" ] || return 1
  done
}

if [ -n "${SLUICE_RUNTIME_DIR:-}" ]; then
  sluice_use_parent "$SLUICE_RUNTIME_DIR" || sluice_fail "cannot write to SLUICE_RUNTIME_DIR, $SLUICE_RUNTIME_DIR."
else
  { [ -n "${XDG_CACHE_HOME:-${HOME:-}}" ] && sluice_use_parent "${XDG_CACHE_HOME:-$HOME/.cache}"; } ||
    sluice_use_parent "${TMPDIR:-/tmp}" || sluice_fail "found no writable directory. Set SLUICE_RUNTIME_DIR."
fi
sluice_home=$sluice_root/$sluice_sha256
sluice_is_unpacked || sluice_unpack @ARCHIVE_LINE@ || exit 1

export DENO_DIR="$sluice_home/cache" DENO_NO_PACKAGE_JSON=1 DENO_NO_UPDATE_CHECK=1
# With an arena for each thread, malloc keeps 3 MB more.
export MALLOC_ARENA_MAX="${MALLOC_ARENA_MAX:-1}"
exec "$sluice_home/deno" run -A --no-config --no-lock --no-npm --no-remote @V8_FLAGS@ "$sluice_home/main.js" "$@"

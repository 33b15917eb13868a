#!/bin/sh
# Sluice. The first start unpacks the archive that follows this script; every start then becomes the gateway itself.
# Variables are prefixed so that none overwrites one that the configuration reads.
sluice_version=@VERSION@
# The formats of a store that this build leaves as they are during a trial, so that the build before it can come back.
sluice_kept_stores=@STORE_FORMAT@
sluice_target=@TARGET@
sluice_sha256=@SHA256@
# The runtime is the end of this file. An upgrade to a build that has the same one need not download it.
sluice_runtime_offset=@OFFSET@
sluice_runtime_sha256=@RUNTIME_SHA256@
# Where a package has unpacked this build for all users, if it has.
sluice_shared=/usr/lib/sluice/$sluice_sha256
sluice_user=$(id -u)
sluice_command=${1:-}
sluice_files="deno @FILES@"

sluice_fail() {
  echo "sluice: $*" >&2
  exit 1
}

# Nobody else may be able to put code where it would be run.
sluice_use_root() {
  sluice_root=$1/sluice-$sluice_user
  [ -d "$sluice_root" ] || (umask 077 && mkdir -p "$sluice_root") 2>/dev/null || return 1
  case $(stat -c %u:%a "$sluice_root") in
    "$sluice_user":700 | "$sluice_user":2700) ;;
    *) sluice_fail "$sluice_root must be this user's own directory, mode 700. Remove it, or set SLUICE_RUNTIME_DIR." ;;
  esac
  sluice_home=$sluice_root/$sluice_sha256
}

sluice_use_parent() {
  sluice_use_root "$1" || return 1
  # What a power cut left behind.
  for sluice_file in "$sluice_root"/unpack.*; do
    [ -d "$sluice_file" ] && ! kill -0 "${sluice_file##*.}" 2>/dev/null && rm -rf "$sluice_file" 2>/dev/null
  done
  sluice_is_unpacked || { sluice_link && sluice_is_unpacked; } || sluice_replace
}

# A gateway needs a directory of its own for its caches. If the shared files are damaged, a copy takes the links' place.
sluice_link() {
  [ -d "$sluice_shared" ] && mkdir "$sluice_home" 2>/dev/null && ln -s "$sluice_shared"/* "$sluice_home/"
}

sluice_replace() {
  [ "$(uname -m)" = $sluice_target ] ||
    sluice_fail "this build is for $sluice_target, and this machine is $(uname -m). Use the build for it."
  [ "$(tail -n +@ARCHIVE_LINE@ "$0" | sha256sum)" = "$sluice_sha256  -" ] || sluice_fail "$0 is damaged. Copy it again."
  sluice_unpack
}

sluice_unpack() (
  work=$sluice_root/unpack.$$
  rm -rf "$work" && mkdir "$work" || sluice_fail "cannot write to $sluice_root. Set SLUICE_RUNTIME_DIR."
  trap 'rm -rf "$work"' EXIT
  trap 'exit 1' HUP INT TERM
  # First, so that a damaged copy makes room for the new one.
  [ ! -e "$sluice_home" ] || sluice_is_unpacked || { mv "$sluice_home" "$work/damaged" && rm -rf "$work/damaged"; }
  new=$work/$sluice_sha256
  mkdir "$new" && tail -n +@ARCHIVE_LINE@ "$0" | tar -xzmf - -C "$new" && (cd "$new" && sync $(find .)) ||
    sluice_fail "cannot unpack into $sluice_root. Free 120 MB there, or set SLUICE_RUNTIME_DIR."
  "$new/deno" --version >/dev/null ||
    sluice_fail "cannot run from $sluice_root. It needs glibc 2.27, and a SLUICE_RUNTIME_DIR that is not noexec."
  # This fails only if another start has just done the same.
  mv "$new" "$sluice_root/" 2>/dev/null || sluice_is_unpacked
)

sluice_sum() {
  if command -v cksum >/dev/null; then cksum "$@"; else md5sum "$@"; fi
}

# It changes with any change to a file, unless the disk itself has made that.
sluice_stamp() {
  stat -L -c '%s %z' $sluice_files 2>&1 | sluice_sum
}

# Checks every byte, and writes the stamp to the file "checked" if they are right.
sluice_check_bytes() {
  case $(sluice_sum $sluice_files 2>&1 | sluice_sum) in
    "@CKSUM@" | "@MD5SUM@") { printf '%s ' $(sluice_stamp) >checked; } 2>/dev/null || true ;;
    *) rm -f checked 2>/dev/null && false ;;
  esac
}

# Other commands only look for the files. A gateway has every byte checked, since nobody will be there to see it crash.
# That comes after its start, unless the files have changed or starts have been failing. After the stamp, "checked" has
# an s for each start since the last check, and an r for each that has got as far as running.
sluice_is_unpacked() (
  cd "$sluice_home" 2>/dev/null && [ -x deno ] || exit 1
  if [ "$sluice_command" != run ]; then
    for sluice_file in $sluice_files; do [ -s "$sluice_file" ] || exit 1; done
    exit
  fi
  set -- $(sluice_stamp)
  { read -r sluice_sum sluice_size sluice_starts <checked; } 2>/dev/null
  case ${sluice_starts:-} in
    *s | ????????????????*) ;;
    *) [ "$1 $2" = "${sluice_sum:-} ${sluice_size:-}" ] && [ -w checked ] && exit ;;
  esac
  rm -rf cache 2>/dev/null
  sluice_check_bytes
)

# The runtime keeps three caches. V8 notices damage to that of compiled code. That of the modules' imports is made
# here, for the modules of a start, and is used only as it was made. A directory keeps the third from being made.
sluice_prepare_cache() (
  cd "$sluice_home" && printf s >>checked || exit 1
  imports=cache/dep_analysis_cache_v2
  rm -f $imports-wal $imports-shm || exit 1
  read -r sum <cache/imports.sum && [ "$(sluice_sum <$imports)" = "$sum" ] && exit
  rm -rf cache && mkdir -p cache/node_analysis_cache_v2 &&
    DENO_DIR=$PWD/cache ./deno cache $sluice_isolation main.js store_worker.js run-*.js driver-*.js uplink-*.js dialect-*.js &&
    rm -f $imports-wal $imports-shm && sluice_sum <$imports >cache/imports.sum
)

# A gateway whose disk has failed runs from memory, rather than not at all.
sluice_use_any() {
  for sluice_parent; do
    [ -n "$sluice_parent" ] && sluice_use_parent "$sluice_parent" && return
  done
  sluice_fail "found no directory to unpack into. Set SLUICE_RUNTIME_DIR to one that is writable."
}

# A running gateway asks in this way for its files to be checked. The status is 3 if they had to be unpacked again.
if [ -n "${SLUICE_CHECK_UNPACKED:-}" ]; then
  sluice_command=run sluice_parent=${SLUICE_CHECK_UNPACKED%/*/*}
  [ "$SLUICE_CHECK_UNPACKED" = "$sluice_parent/sluice-$sluice_user/$sluice_sha256" ] || exit 0
  sluice_use_root "$sluice_parent" || sluice_fail "cannot write to $sluice_parent."
  (cd "$sluice_home" 2>/dev/null && sluice_check_bytes) && exit 0
  sluice_replace && exit 3
  exit 1
fi

sluice_first=${SLUICE_RUNTIME_DIR:-${XDG_CACHE_HOME:-${HOME:+$HOME/.cache}}}
if [ "$sluice_command" = run ]; then
  sluice_use_any "$sluice_first" "${TMPDIR:-/tmp}" /dev/shm /run
elif sluice_home=$sluice_shared && sluice_is_unpacked; then
  :
elif [ -n "${SLUICE_RUNTIME_DIR:-}" ]; then
  sluice_use_any "$sluice_first"
else
  sluice_use_any "$sluice_first" "${TMPDIR:-/tmp}"
fi

export DENO_NO_PACKAGE_JSON=1 DENO_NO_UPDATE_CHECK=1 SLUICE_LAUNCHER="$0"
# The first build is the installed one, which has handed over to any other.
export SLUICE_BUILD="$0" SLUICE_FIRST_BUILD="${SLUICE_FIRST_BUILD:-$0}" SLUICE_UNPACKED="$sluice_home"
sluice_isolation="--no-config --no-lock --no-npm --no-remote"
if [ "$sluice_command" = run ] && sluice_prepare_cache 2>/dev/null; then
  export DENO_DIR="$sluice_home/cache"
else
  # With nowhere to keep a cache, the runtime does without.
  export DENO_DIR=/dev/null/none
  sluice_isolation="$sluice_isolation --no-code-cache"
fi
# With an arena for each thread, malloc keeps 3 MB more.
export MALLOC_ARENA_MAX="${MALLOC_ARENA_MAX:-1}"
# Left to itself, malloc raises this threshold, and then keeps large blocks that have been freed.
export MALLOC_MMAP_THRESHOLD_="${MALLOC_MMAP_THRESHOLD_:-131072}"
exec "$sluice_home/deno" run -A $sluice_isolation @V8_FLAGS@ "$sluice_home/main.js" "$@"

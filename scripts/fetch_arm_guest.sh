#!/bin/sh
# Installs QEMU, and prints the directory that holds the emulated ARM64 gateway's `kernel` and the start of its `root`.
# Both come from Debian's arm64 packages, which are fetched the first time and never installed.
set -eu

sh "$(dirname "$0")/apt_install.sh" cpio e2fsprogs gcc libc6-dev libmodbus-dev mosquitto mosquitto-clients qemu-system-arm socat

cache="$(cd "$(dirname "$0")/.." && pwd)/.cache"
# Named after this script, so that a change to it is not hidden by an older guest.
guest="$cache/arm-guest-$(sha256sum <"$0" | cut -c 1-12)"
if [ ! -d "$guest" ]; then
  echo "Fetching Debian's arm64 kernel, BusyBox, can-utils and glibc..." >&2
  mkdir -p "$cache"
  work=$(mktemp -d "$cache/fetch.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  cd "$work"
  mkdir -p lists/partial cache/archives/partial unpacked guest/root/bin guest/root/lib
  touch status
  # With lists of its own, the machine's apt learns nothing of arm64.
  for_arm64() {
    "$@" -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
      -o Dir::State::Lists="$work/lists" -o Dir::State::Status="$work/status" -o Dir::Cache="$work/cache"
  }
  for_arm64 apt-get update >&2
  kernel=$(for_arm64 apt-cache depends linux-image-arm64 | sed -n 's/^ *Depends: \(linux-image-.*\)/\1/p')
  for_arm64 apt-get download "${kernel:?apt knows no arm64 kernel}" busybox-static can-utils libc6 libgcc-s1 >&2
  # Of the kernel's 300 MB of modules, only those of the network card, the disk, ext4 and CAN are wanted.
  modules=$(printf '*/%s.ko ' e1000 virtio_mmio virtio_blk crc16 crc32c_generic mbcache jbd2 ext4 can can-raw can-dev vcan slcan)
  dpkg-deb --fsys-tarfile linux-image-*.deb | (set -f && tar -x -C unpacked --wildcards './boot/vmlinuz-*' $modules)
  for file in busybox-static_*.deb can-utils_*.deb libc6_*.deb libgcc-s1_*.deb; do dpkg-deb -x "$file" unpacked; done
  mv unpacked/boot/vmlinuz-* guest/kernel
  cp unpacked/bin/busybox unpacked/usr/bin/cangen unpacked/usr/bin/cansend unpacked/usr/bin/slcan_attach guest/root/bin/
  cp unpacked/lib/aarch64-linux-gnu/*.so.* $(find unpacked -name '*.ko') guest/root/lib/
  # This fails only if another run has just done the same.
  mv -T guest "$guest" 2>/dev/null || [ -d "$guest" ]
fi
echo "$guest"

#!/bin/sh
# Wraps dist/sluice-<target> in a Debian package with the user and the unit. Takes x86_64 or aarch64.
set -eu
cd "$(dirname "$0")/.."
umask 022

case $1 in
  x86_64) architecture=amd64 ;;
  aarch64) architecture=arm64 ;;
  *) echo "Give x86_64 or aarch64." >&2 && exit 2 ;;
esac
version=$(sed -n '1,20s/^sluice_version=//p;20q' "dist/sluice-$1")
maintainer=${DEB_MAINTAINER:-Sluice <sluice@sluice.invalid>}
# What postinst unpacks.
unpacked_kb=102400
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"

install -D -m 755 "dist/sluice-$1" "$root/usr/bin/sluice"
install -D -m 644 scripts/debian/lintian-overrides "$root/usr/share/lintian/overrides/sluice"
install -D -m 644 LICENSE "$root/usr/share/doc/sluice/copyright"
install -d "$root/DEBIAN" "$root/lib/systemd/system" "$root/usr/share/man/man1"
sed 's#/usr/local/bin/#/usr/bin/#' docs/examples/sluice.service >"$root/lib/systemd/system/sluice.service"
gzip -9n <scripts/debian/sluice.1 >"$root/usr/share/man/man1/sluice.1.gz"
printf 'sluice (%s) stable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' "$version" "$version" "$maintainer" \
  "$(date -R)" | gzip -9n >"$root/usr/share/doc/sluice/changelog.gz"
install -m 755 scripts/debian/postinst scripts/debian/prerm scripts/debian/postrm "$root/DEBIAN/"
(cd "$root" && find lib usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
cat >"$root/DEBIAN/control" <<CONTROL
Package: sluice
Version: $version
Architecture: $architecture
Maintainer: $maintainer
Installed-Size: $(($(du -sk "$root" | cut -f1) + unpacked_kb))
Depends: adduser, libc6 (>= 2.27), libgcc-s1
Section: net
Priority: optional
Description: store-and-forward gateway from field devices to MQTT
 Sluice reads Modbus, serial, people counter and train-bus devices, and
 keeps each reading until an MQTT broker confirms it.
CONTROL

# The executable is compressed already.
dpkg-deb --root-owner-group -Zgzip -z1 --build "$root" "dist/sluice_${version}_$architecture.deb" >/dev/null
echo "dist/sluice_${version}_$architecture.deb"

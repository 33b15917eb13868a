#!/bin/sh
# Runs in a container that systemd has booted, with the package and a newer build in /work. Each "ok" is one check.
set -eux
cd /work
until_true() {
  for _ in $(seq 600); do
    if eval "$1" >/dev/null 2>&1; then return; fi
    sleep 0.1
  done
  return 1
}
runtimes() { find / -xdev -type f -name deno | wc -l; }
logged() { journalctl -u sluice | grep -q "$1"; }
config=/var/lib/sluice/sluice.yaml

dpkg -i sluice.deb
runuser -u sluice -- sluice init -c $config
systemctl enable --now sluice
HOME=/root sluice status
runuser -u nobody -- sluice --version
[ "$(runtimes)" = 1 ]
echo "ok: one runtime, $(du -smc /usr/bin/sluice /usr/lib/sluice /var/lib/sluice /var/cache/sluice | tail -n 1 | cut -f 1) MB"

printf 'gateway: { account: a, id: g }\nupgrade: { publicKey: %s, trialMs: 40000 }\n' "$(cat key.pub)" >$config
systemctl reload sluice
until_true 'sluice status | grep a/g'
echo "ok: reload"

pid=$(systemctl show -P MainPID sluice)
systemctl kill -s KILL sluice
until_true '[ "$(systemctl show -P MainPID sluice)" != $pid ] && sluice status'
echo "ok: restart"

systemctl stop sluice
printf '\n!' >>"$(echo /usr/lib/sluice/*/main.js)"
systemctl start sluice
[ "$(runtimes)" = 2 ]
dpkg -i sluice.deb
until_true 'sluice status'
[ "$(runtimes)" = 1 ]
echo "ok: repair and reinstall"

pid=$(systemctl show -P MainPID sluice)
sluice upgrade next
until_true 'logged "90.0.0 started"'
echo 'log: { level: debug }' >>$config
systemctl reload sluice
until_true 'logged "reloaded: changed log"'
until_true 'logged "has passed its trial" && sluice status | grep "Sluice 90.0.0"'
[ "$(systemctl show -P MainPID sluice)" = $pid ]
echo "ok: upgrade"

dpkg -P sluice
[ ! -e /usr/lib/sluice ]
[ -f /var/lib/sluice/state/store.db ]
[ "$(runtimes)" = 0 ]
echo "ok: purge"

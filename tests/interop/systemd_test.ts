// The Debian package under real systemd, in a container of a fresh Debian with no network. It needs root, or sudo.

import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT, tempDirectory } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";
import { peerFile } from "./peers.ts";
import { packNext } from "./peers/next_build.ts";

const UNIT = `[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=/bin/sh -c 'sh /work/check.sh >/work/out 2>/work/trace; journalctl -u sluice >>/work/trace'
`;

Deno.test("the package installs, runs, reloads, upgrades and goes under systemd, with one unpacked runtime", async () => {
  using directory = tempDirectory();
  const shell = async (script, asRoot = false) => {
    const sudo = asRoot && Deno.uid() !== 0 ? ["sudo"] : [];
    const { code, stdout, stderr } = await runToEnd([...sudo, "sh", "-ec", script], { cwd: directory.path });
    assert.equal(code, 0, stdout + stderr);
  };
  await packNext(directory);
  directory.write("check.service", UNIT);
  await shell(`mkdir work && mv next work/ && cp ${peerFile("under_systemd.sh").pathname} work/check.sh
    cp ${ROOT}/$(sh ${join(ROOT, "scripts/deb.sh")} ${Deno.build.arch}) work/sluice.deb
    minisign -G -W -p key.pub -s key && minisign -S -s key -m work/next && tail -n 1 key.pub >work/key.pub`);
  try {
    await shell(
      `sources=$(ls /etc/apt/sources.list /etc/apt/sources.list.d/debian.* 2>/dev/null || true)
      mmdebstrap -q --variant=essential --include=systemd,adduser $(. /etc/os-release && echo $VERSION_CODENAME) root $sources
      cp check.service root/etc/systemd/system/
      timeout 240 systemd-nspawn -q --directory=root --machine=sluice-test-$$ --bind=$PWD/work:/work --private-network \\
        --register=no --keep-unit --link-journal=no --resolv-conf=off --console=passive --boot systemd.unit=check.service`,
      true,
    );
    const checks = Deno.readTextFileSync(directory.file("work/out")).match(/(?<=^ok: ).*/gm) ?? [];
    const trace = Deno.readTextFileSync(directory.file("work/trace")).slice(-6000);
    assert.deepEqual(checks.slice(1), ["reload", "restart", "repair and reinstall", "upgrade", "purge"], trace);
    assert(Number(/\d+/.exec(checks[0])) < 160, checks[0]);
  } finally {
    await shell("rm -rf root work", true);
  }
});

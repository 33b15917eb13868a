import { attempt } from "../../core/base/attempt.ts";
import { messageOf } from "../../core/base/errors.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { Errno, SystemError } from "../../ffi/libc.ts";

const NOT_IMPLEMENTED: readonly number[] = [Errno.ENOTTY, Errno.EINVAL, Errno.EOPNOTSUPP];
const GONE: readonly number[] = [Errno.EIO, Errno.ENXIO, Errno.ENODEV];

export class PortInUse extends SerialError {
  constructor(path: string, readonly holder?: string) {
    const fix = "Stop the other program, or give the devices that share it one entry under ports.";
    super("inUse", `${path} is in use${holder ? ` by ${holder}` : ""}. ${fix}`);
  }
}

export function absent(path: string): SerialError {
  return new SerialError(
    "notFound",
    `${path} does not exist. Plug the adapter in, or look for its name with "sluice ports".`,
  );
}

export function unsupported(path: string, what: string, fix = "Change the port's settings."): SerialError {
  return new SerialError("unsupported", `${path} does not support ${what}. ${fix}`);
}

export function explainOpenFailure(path: string, cause: unknown): SerialError {
  if (cause instanceof SerialError) return cause;
  switch (cause instanceof SystemError && cause.errno) {
    case Errno.ENOENT:
      return absent(path);
    case Errno.EACCES:
      return new SerialError("permission", `no permission to open ${path}. ${permissionAdvice(path)}`, { cause });
    case Errno.EPERM:
      return new SerialError("permission", `no permission to open ${path}. ${devicePolicyAdvice(path)}`, { cause });
    case Errno.EAGAIN:
    case Errno.EBUSY:
      return new PortInUse(path);
    case Errno.EISDIR:
    case Errno.ENOTTY:
      return new SerialError("invalid", `${path} is not a serial port. Correct the port's path.`, { cause });
    default:
      return new SerialError("unknown", `cannot open ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** For a failed call on an open port. `what` completes "does not support ...". */
export function explainCallFailure(path: string, what: string, cause: unknown): SerialError {
  if (cause instanceof SerialError) return cause;
  const errno = cause instanceof SystemError ? cause.errno : 0;
  if (NOT_IMPLEMENTED.includes(errno)) return unsupported(path, what, "Its driver refused.");
  return new SerialError(GONE.includes(errno) ? "disconnected" : "unknown", `${path} failed: ${messageOf(cause)}`, {
    cause,
  });
}

/** A file's mode and group give EACCES. EPERM comes from the rules for devices that a control group has. */
function devicePolicyAdvice(path: string): string {
  const device = attempt(() => Deno.realPathSync(path)) ?? path;
  // /proc/devices names a serial driver as its ports are named, without their numbers.
  const driver = /\/(tty[A-Za-z]+|rfcomm)\d+$/.exec(device)?.[1] ?? "NAME";
  return `Its service or its container shuts the device out. Add "DeviceAllow=char-${driver} rw" to the systemd unit, ` +
    `with the name that /proc/devices has, or give the container "--device ${device}".`;
}

function permissionAdvice(path: string): string {
  const file = attempt(() => Deno.statSync(path));
  if (file === undefined) return "Let this user into the directories above it.";
  const groups = attempt(() => Deno.readTextFileSync("/etc/group"))?.split("\n").map((line) => line.split(":"));
  const group = groups?.find(([, , id]) => id === `${file.gid}`)?.[0] ?? file.gid;
  if ((file.mode! & 0o060) !== 0o060 || file.gid === 0) {
    return "Give it mode 0660 and a group such as dialout, with a udev rule, and add this user to that group.";
  }
  return `Add this user to the group ${group} (usermod -aG ${group} USER), and start Sluice again.`;
}

// Where node-opcua behaves otherwise than clients need, and has no option for it. Each mend has a test, which shows
// whether a later version of the library still needs it.

import { Buffer } from "node:buffer";
import { ServerSecureChannelLayer, ServiceFault, type StatusCode, StatusCodes } from "node-opcua-client";
import { MonitoredItem } from "node-opcua-server";
import { messageOf } from "../../core/base/errors.ts";

const UNTRUSTED_ADVICE = 'The certificate is not accepted. On the gateway, "sluice pki list" says why.';

/** Changes the library for this thread. */
export function mendLibrary(warn: (message: string) => void): void {
  containFilters(warn);
  refuseWithErr();
  leaveKeyUsageToStore();
}

/**
 * A deadband throws on what it cannot subtract, such as a point with no value. That would end the server, or keep the
 * value from other clients. Such a value is judged as if there were no filter.
 */
function containFilters(warn: (message: string) => void): void {
  const { recordValue } = MonitoredItem.prototype;
  MonitoredItem.prototype.recordValue = function (...args): boolean {
    const { filter } = this;
    try {
      return recordValue.apply(this, args);
    } catch {
      try {
        this.filter = null;
        return recordValue.apply(this, args);
      } catch (error) {
        warn(`a client's subscription to ${this.node?.nodeId} cannot be served: ${messageOf(error)}`);
        return false;
      } finally {
        this.filter = filter;
      }
    }
  };
}

/** The library refuses a channel with an encrypted fault, which other clients cannot read. Part 6, 6.7.6 asks for ERR. */
function refuseWithErr(): void {
  const { send_response: send } = ServerSecureChannelLayer.prototype;
  ServerSecureChannelLayer.prototype.send_response = function (type, response, message, done): void {
    if (type === "MSG" || !(response instanceof ServiceFault)) return send.call(this, type, response, message, done);
    const { serviceResult, stringTable } = response.responseHeader;
    const reason = stringTable?.[0] ?? "";
    if (!this.aborted) this.write(errMessage(serviceResult, /^certificate/.test(reason) ? UNTRUSTED_ADVICE : reason));
    done?.();
  };
}

/** Part 6, 7.1.2.5. */
function errMessage(status: StatusCode, reason: string): Buffer {
  const text = Buffer.from(reason);
  const message = Buffer.concat([Buffer.from("ERRF"), Buffer.alloc(12), text]);
  for (const [index, word] of [message.length, status.value, text.length].entries()) {
    message.writeUInt32LE(word, 4 + 4 * index);
  }
  return message;
}

/** The library would refuse a certificate without dataEncipherment even after the store has accepted it. */
function leaveKeyUsageToStore(): void {
  ServerSecureChannelLayer.prototype["checkCertificate"] = async function (sent): Promise<StatusCode> {
    return sent ? await this.certificateManager.checkCertificate(sent) : StatusCodes.Good;
  };
}

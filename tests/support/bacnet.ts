import { decodeDatagram } from "../../drivers/bacnet/protocol/datagram.ts";
import { objectOf, typeNamed } from "../../drivers/bacnet/protocol/objects.ts";
import { emptyPriorities, SimulatedDevice } from "../../drivers/bacnet/protocol/simulated_device.ts";
import { answersTo, serveDatagrams } from "../../drivers/bacnet/simulator.ts";

export const objectNamed = (text: string) => objectOf(typeNamed(text.split(":")[0]).code, Number(text.split(":")[1]));

export const analog = (value, { isWritable = false, ...rest } = {}) => ({
  name: "object",
  value,
  priorities: isWritable ? emptyPriorities() : undefined,
  ...rest,
});

/** `objects` are by their identifiers, such as "analog-input:1". */
export function deviceOf(deviceId: number, objects: object, traits = {}) {
  const byNumber = new Map(Object.entries(objects).map(([text, object]) => [objectNamed(text), object]));
  return Object.assign(new SimulatedDevice(deviceId, byNumber, traits), {
    object: (text) => byNumber.get(objectNamed(text)),
  });
}

/** The service of a datagram that is a confirmed request. */
export function serviceOf(datagram: Uint8Array) {
  const { payload } = decodeDatagram(datagram);
  return payload[0] >> 4 === 0 ? payload[3] : undefined;
}

/** Devices at one UDP port. It keeps what it `heard` and what it `said`. */
export async function bacnetNetwork(devices, endpoint = { hostname: "127.0.0.1", port: 0 }) {
  const [heard, said, writes] = [[], [], []];
  const server = await serveDatagrams(endpoint, (datagram) => {
    const answers = answersTo(datagram, devices);
    heard.push(datagram);
    said.push(...answers);
    if (serviceOf(datagram) === 15) writes.push(datagram.toHex());
    return answers;
  });
  return { ...server, heard, said, writes, port: server.endpoint.port, host: `127.0.0.1:${server.endpoint.port}` };
}

/** The same on the simulation's network, for one device. It does not answer while `isSilent`. */
export function attachDevice(network, device) {
  const host = network.attachUdp((datagram) => device.isSilent ? [] : answersTo(datagram, [{ device }]));
  return Object.assign(device, { entry: { driver: "bacnet", host, deviceId: device.deviceId } });
}

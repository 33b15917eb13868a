// Usage: node bacnet_js_client.cjs LIBRARY DEVICES_JSON POINTS
// Polls the value and the status flags of every point each second with @bacnet-js/client, in requests of the size that
// Sluice uses. It keeps the values, and neither stores nor sends them. Each second it prints how many it has read.

const { default: Client } = require(process.argv[2]);

const [devices, pointCount] = [JSON.parse(process.argv[3]), Number(process.argv[4])];
const client = new Client({ interface: "127.0.0.1", port: 47000, broadcastAddress: "127.0.0.1", apduTimeout: 2000 });
let valuesRead = 0;

for (const { host, network, address } of devices) {
  const receiver = { address: host, ...network && { net: network, adr: [address] } };
  const perRequest = network ? 19 : 60;
  const queries = Array.from({ length: pointCount }, (_, instance) => ({
    objectId: { type: 0, instance },
    properties: [{ id: 85 }, { id: 111 }],
  }));
  const values = new Array(pointCount);
  // A poll does not wait for the one before, since a request whose invoke id is used again never settles.
  setInterval(async () => {
    try {
      for (let first = 0; first < pointCount; first += perRequest) {
        const answer = await client.readPropertyMultiple(receiver, queries.slice(first, first + perRequest));
        for (const { objectId, values: [present] } of answer.values) values[objectId.instance] = present.value[0].value;
        valuesRead += answer.values.length;
      }
    } catch {
      // The device is silent, and is asked again at its next turn.
    }
  }, 1000);
}
setInterval(() => console.log(valuesRead), 1000);

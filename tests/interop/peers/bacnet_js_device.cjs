// Usage: node bacnet_js_device.cjs LIBRARY BROADCAST_ADDRESS
// Device 4321 on port 47808, whose every byte is read and written by @bacnet-js/client. It prints each write.

const { default: Client, ApplicationTag: Tag, ObjectType: Type, PropertyIdentifier: Property } = require(
  process.argv[2],
);

const DEVICE_ID = 4321;
const one = (type, value) => [{ type, value }];
const flags = (bits) => one(Tag.BIT_STRING, { value: [bits], bitsUsed: 4 });
const point = (type, instance, name, value, more) => ({
  id: { type, instance },
  [Property.OBJECT_NAME]: one(Tag.CHARACTER_STRING, name),
  [Property.PRESENT_VALUE]: value,
  [Property.STATUS_FLAGS]: flags(0),
  ...more,
});
const objects = [
  point(Type.ANALOG_INPUT, 1, "Außenluft", one(Tag.REAL, -3.7), { [Property.UNITS]: one(Tag.ENUMERATED, 62) }),
  // The library counts the bits of a string from the lowest.
  point(Type.ANALOG_INPUT, 2, "broken", one(Tag.REAL, 0), { [Property.STATUS_FLAGS]: flags(2) }),
  point(Type.ANALOG_VALUE, 300000, "setpoint", one(Tag.REAL, 21)),
  point(Type.BINARY_OUTPUT, 1, "fan", one(Tag.ENUMERATED, 1)),
  point(Type.MULTI_STATE_VALUE, 1, "mode", one(Tag.UNSIGNED_INTEGER, 2), {
    [Property.STATE_TEXT]: ["Off", "Auto"].flatMap((text) => one(Tag.CHARACTER_STRING, text)),
  }),
  point(Type.ACCUMULATOR, 1, "pulses", one(Tag.UNSIGNED_INTEGER, 2_000_000_000), {
    [Property.UNITS]: one(Tag.ENUMERATED, 19),
  }),
];
const id = { type: Type.DEVICE, instance: DEVICE_ID };
objects.push({
  id,
  [Property.OBJECT_IDENTIFIER]: one(Tag.OBJECTIDENTIFIER, id),
  [Property.OBJECT_NAME]: one(Tag.CHARACTER_STRING, "Other stack"),
  [Property.MAX_APDU_LENGTH_ACCEPTED]: one(Tag.UNSIGNED_INTEGER, 1476),
  [Property.OBJECT_LIST]: [id, ...objects.map(({ id }) => id)].flatMap((id) => one(Tag.OBJECTIDENTIFIER, id)),
});
const find = ({ type, instance }) => objects.find(({ id }) => id.type === type && id.instance === instance);
const errorOf = (object) => object ? { errorClass: 2, errorCode: 32 } : { errorClass: 1, errorCode: 31 };

const client = new Client({ broadcastAddress: process.argv[3] });
client.on("listening", () => console.log("ready"));
client.on("whoIs", ({ payload: { lowLimit = 0, highLimit = DEVICE_ID } }) => {
  if (lowLimit <= DEVICE_ID && DEVICE_ID <= highLimit) client.iAmResponse(null, DEVICE_ID, 3, 0);
});
client.on("readProperty", ({ header: { sender }, invokeId, service, payload: { objectId, property } }) => {
  const value = find(objectId)?.[property.id];
  if (value) client.readPropertyResponse(sender, invokeId, objectId, property, value);
  else client.errorResponse(sender, service, invokeId, ...Object.values(errorOf(find(objectId))));
});
client.on("readPropertyMultiple", ({ header: { sender }, invokeId, payload }) => {
  const results = payload.properties.map(({ objectId, properties }) => ({
    objectId,
    values: properties.map((property) => ({
      property,
      value: find(objectId)?.[property.id] ?? one(Tag.ERROR, { type: "BacnetError", ...errorOf(find(objectId)) }),
    })),
  }));
  client.readPropertyMultipleResponse(sender, invokeId, results);
});
client.on("writeProperty", ({ header: { sender }, invokeId, service, payload: { objectId, value } }) => {
  const [{ type, value: written }] = value.value;
  console.log(`${objectId.instance} ${Tag[type]} ${written} at ${value.priority}`);
  if (type !== Tag.NULL) find(objectId)[value.property.id] = value.value;
  client.simpleAckResponse(sender, service, invokeId);
});

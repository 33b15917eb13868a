// What Home Assistant makes of the messages at its broker. Each rule names the file that it comes from, under
// homeassistant/ in home-assistant/core, or the page of its manual.

const [MEAN, TOTALS] = [["measurement"], ["total", "total_increasing"]];
// const.py
const ENERGY = "J kJ MJ GJ mWh Wh kWh MWh GWh TWh cal kcal Mcal Gcal";
const VOLUME = "ft³ CCF MCF m³ L mL gal";
// components/sensor/const.py, DEVICE_CLASS_UNITS and DEVICE_CLASS_STATE_CLASSES, for the classes that the tests meet.
const SENSOR_CLASSES = {
  voltage: ["μV mV V kV MV", MEAN],
  current: ["mA A", MEAN],
  power: ["mW W kW MW GW TW", MEAN],
  apparent_power: ["VA", MEAN],
  reactive_power: ["mvar var kvar", MEAN],
  frequency: ["Hz kHz MHz GHz", MEAN],
  temperature: ["°C °F K", MEAN],
  battery: ["%", MEAN],
  energy: [ENERGY, TOTALS],
  energy_storage: [ENERGY, MEAN],
  gas: ["CCF ft³ m³ L MCF", TOTALS],
  water: ["CCF ft³ m³ gal L MCF", TOTALS],
  volume: [VOLUME, TOTALS],
  volume_storage: [VOLUME, MEAN],
};

function configFault(component, config) {
  const { device_class: deviceClass, state_class: stateClass, unit_of_measurement: unit } = config;
  // components/mqtt/config.py: MQTT_RO_SCHEMA needs a state topic, and MQTT_RW_SCHEMA a command topic.
  const needed = component.endsWith("sensor") ? "state_topic" : "command_topic";
  if (config[needed] === undefined) return `it has no ${needed}`;
  // components/mqtt/number.py, validate_config and PLATFORM_SCHEMA
  if (component === "number") return (config.min >= config.max || config.step < 0.001) && "its range or step";
  // components/mqtt/sensor.py, validate_sensor_state_and_device_class_config
  if (config.last_reset_value_template && stateClass !== "total") return "last_reset without total";
  if (component !== "sensor" || deviceClass === undefined) return undefined;
  const [units = "", stateClasses] = SENSOR_CLASSES[deviceClass] ?? [];
  return !(units.split(" ").includes(unit) && stateClasses.includes(stateClass)) &&
    `${deviceClass} in ${unit} as ${stateClass}`;
}

export class HomeAssistant {
  /** By "component/node/object". */
  readonly entities = new Map();
  /** What it has logged as wrong. */
  readonly faults = [];
  /** The "component/node/object" of each entity that it has been told to remove. */
  readonly removals = [];
  /** What the broker would give a new subscription, by topic. */
  readonly retained = new Map();

  /** `render` gives the result of a Jinja template for a payload. Without it, entities with templates get no values. */
  constructor(readonly render?) {}

  /** Takes each message that is published, in order. */
  receive({ topic, payload, retain }) {
    const text = `${payload}`;
    if (retain && text !== "") this.retained.set(topic, text);
    else if (retain) this.retained.delete(topic);
    // components/mqtt/discovery.py: TOPIC_MATCHER, and the subscriptions of async_start
    const [, id] = /^homeassistant\/(\w+\/[\w-]+\/[\w-]+)\/config$/.exec(topic) ?? [];
    if (id !== undefined) this.#discover(id, text);
    else if (/^homeassistant\/.*\/config$/.test(topic)) this.faults.push(`the topic ${topic}`);
    else for (const entity of this.entities.values()) this.#deliver(entity, topic, text);
  }

  /** The state as a dashboard shows it, or nothing if there is no such entity. */
  shown(id) {
    const entity = this.entities.get(id);
    return entity && (this.#isAvailable(entity) ? entity.state : "unavailable");
  }

  /** The topic and the payload of a service call. helpers/service.py passes over an entity that is unavailable. */
  command(id, payload) {
    const entity = this.entities.get(id);
    if (!this.#isAvailable(entity)) throw new Error(`${id} is unavailable`);
    // components/mqtt/number.py and text.py: with no state topic an entity is optimistic.
    if (entity.config.state_topic === undefined) entity.state = payload;
    return [entity.config.command_topic, payload];
  }

  /** What the long-term statistics have added up, by compile_statistics in components/sensor/recorder.py. */
  sumOf(id) {
    const { config: { state_class: stateClass }, history } = this.entities.get(id);
    if (stateClass === "measurement") return undefined;
    const isRising = stateClass === "total_increasing";
    const states = history.filter(({ value }) => !isRising || value >= 0);
    return states.slice(1).reduce((sum, { value, lastReset }, index) => {
      const before = states[index];
      // reset_detected. A new cycle starts from 0.
      const isNewCycle = isRising ? value < 0.9 * before.value : lastReset !== before.lastReset;
      return sum + value - (isNewCycle ? 0 : before.value);
    }, 0);
  }

  /** The manual's "MQTT Sensor", availability_mode: with "all", each topic must have said "online". */
  #isAvailable({ config, online }) {
    return config.availability.every(({ topic }) => online.has(topic));
  }

  /** components/mqtt/discovery.py: an empty payload removes an entity, and another updates it. */
  #discover(id, text) {
    if (text === "") return this.entities.delete(id) && this.removals.push(id);
    const [[component], config] = [id.split("/"), JSON.parse(text)];
    const isTwin = ([otherId, other]) =>
      otherId !== id && other.component === component && other.config.unique_id === config.unique_id;
    const fault = configFault(component, config) || (this.entities.entries().some(isTwin) && "its unique_id is taken");
    if (fault) return this.faults.push(`${id}: ${fault}`);
    const entity = this.entities.get(id) ?? { component, state: "unknown", online: new Set(), history: [] };
    const topicsOf = (
      { state_topic, availability = [] } = {},
    ) => [state_topic, ...availability.map(({ topic }) => topic)];
    const added = topicsOf(config).filter((topic) => !topicsOf(entity.config).includes(topic));
    this.entities.set(id, Object.assign(entity, { config }));
    for (const topic of added) if (this.retained.has(topic)) this.#deliver(entity, topic, this.retained.get(topic));
  }

  #deliver(entity, topic, text) {
    const { component, config } = entity;
    // Any other payload, an empty one too, leaves the availability as it was.
    if (config.availability.some((each) => each.topic === topic)) {
      if (text === "online") entity.online.add(topic);
      else if (text === "offline") entity.online.delete(topic);
    }
    if (topic !== config.state_topic || (config.value_template && !this.render)) return;
    const value = config.value_template ? this.render(config.value_template, text) : text;
    if (value === "None") entity.state = "unknown";
    else if (config.payload_on !== undefined) {
      entity.state = { [config.payload_on]: "on", [config.payload_off]: "off" }[value] ?? entity.state;
    } else if (component === "select" && !config.options.includes(value)) {
      // components/mqtt/select.py keeps the option that it had.
      this.faults.push(`the option ${value}`);
    } else if (component === "number" && (Number(value) < config.min || Number(value) > config.max)) {
      // components/mqtt/number.py, message_received
      this.faults.push(`${value} is out of range`);
    } else if (value !== "" || (component !== "number" && config.state_class === undefined)) {
      // components/mqtt/sensor.py, _update_state, ignores an empty payload where it expects a number.
      entity.state = value;
    }
    // _update_last_reset, in the same file, is called for every message, and ignores an empty result.
    const { last_reset_value_template: template } = config;
    const lastReset = template && this.render(template, text);
    if (lastReset && Number.isNaN(Date.parse(lastReset))) this.faults.push(`the last_reset ${lastReset}`);
    entity.lastReset = lastReset || entity.lastReset;
    if (config.state_class && entity.state !== "unknown") {
      entity.history.push({ value: Number(entity.state), lastReset: entity.lastReset });
    }
  }
}

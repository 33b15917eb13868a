# An energy meter on RS-485 and a PLC on Modbus TCP. docs/reference/configuration.md lists every key.
gateway:
  account: acme
  id: gw1
  stateDir: state

http:
  listen: "127.0.0.1:8080"

mqtt:
  url: "mqtt://127.0.0.1:1883"

ports:
  rs485: { path: /dev/ttyUSB0, baud: 19200, parity: even }

devices:
  meter:
    driver: modbus
    port: rs485
    unitId: 1
    everyMs: 1000
    timeoutMs: 500
    points:
      voltage: { table: holding, address: 0, type: float32, unit: V }
      limit: { table: holding, address: 2, type: int16, scale: 0.1, unit: A, writable: true }
      energy: { table: input, address: 100, type: uint64, unit: Wh }
      serial: { table: input, address: 200, type: string, registers: 8 }

  boiler:
    driver: modbus
    host: "127.0.0.1:502"
    everyMs: 250
    order: CDAB
    points:
      temperature: { table: input, address: 0, type: float32, unit: °C }
      flame: { table: discrete, address: 0 }
      pump: { table: coil, address: 0, writable: true }

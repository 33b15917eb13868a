"""A pymodbus server for unit 7 that also takes broadcasts. Usage: FRAMING (serial PATH | tcp PORT | udp PORT).

Holding register n starts as 1000 + n and input register n as 2000 + n. Coil n is on if n is odd, and discrete input n
if n divides by 3.
"""

import asyncio
import sys

from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.device import ModbusDeviceIdentification
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer, ModbusUdpServer
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer

FRAMERS = {"rtu": ModbusRtuFramer, "ascii": ModbusAsciiFramer, "tcp": ModbusSocketFramer}


async def serve(framing: str, transport: str, place: str) -> None:
    def block(value_at) -> ModbusSequentialDataBlock:
        return ModbusSequentialDataBlock(0, [value_at(n) for n in range(32)])

    unit = ModbusSlaveContext(
        hr=block(lambda n: 1000 + n),
        ir=block(lambda n: 2000 + n),
        co=block(lambda n: n % 2 == 1),
        di=block(lambda n: n % 3 == 0),
        zero_mode=True,
    )
    identity = ModbusDeviceIdentification(info={0: "Maker", 1: "P1", 2: "2.5"})
    arguments = (ModbusServerContext(slaves={7: unit}, single=False), FRAMERS[framing])
    options = {"identity": identity, "broadcast_enable": True}
    if transport == "serial":
        server = ModbusSerialServer(*arguments, port=place, baudrate=115200, **options)
        await server.start()
    else:
        kind = ModbusTcpServer if transport == "tcp" else ModbusUdpServer
        server = kind(*arguments, address=("127.0.0.1", int(place)), **options)
        serving = asyncio.create_task(server.serve_forever())
        await asyncio.wait([serving, server.serving], return_when=asyncio.FIRST_COMPLETED)
    print("ready", flush=True)
    await asyncio.Event().wait()


asyncio.run(serve(*sys.argv[1:]))

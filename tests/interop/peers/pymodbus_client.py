"""Sends every function to unit 1, and prints the results as JSON. Usage: FRAMING (serial PATH | tcp PORT | udp PORT)."""

import json
import sys

from pymodbus import diag_message, mei_message, other_message, register_read_message, register_write_message
from pymodbus.client import ModbusSerialClient, ModbusTcpClient, ModbusUdpClient
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer

framing, transport, place = sys.argv[1:]
options = {"framer": {"rtu": ModbusRtuFramer, "ascii": ModbusAsciiFramer, "tcp": ModbusSocketFramer}[framing], "timeout": 5}
if transport == "serial":
    client = ModbusSerialClient(place, baudrate=115200, **options)
else:
    client = (ModbusTcpClient if transport == "tcp" else ModbusUdpClient)("127.0.0.1", int(place), **options)
client.connect()

client.write_coils(0, [False, True, False], slave=1)
client.write_coil(2, True, slave=1)
client.write_registers(0, [10, 0x1234], slave=1)
client.write_register(0, 11, slave=1)
client.execute(register_write_message.MaskWriteRegisterRequest(1, 0xFF00, 0x0056, unit=1))
both = register_read_message.ReadWriteMultipleRegistersRequest(
    read_address=0, read_count=3, write_address=2, write_registers=[12], unit=1
)
print(json.dumps({
    "both": client.execute(both).registers,
    "holding": client.read_holding_registers(0, 3, slave=1).registers,
    "input": client.read_input_registers(0, 1, slave=1).registers,
    "coils": client.read_coils(0, 3, slave=1).bits[:3],
    "discrete": client.read_discrete_inputs(0, 1, slave=1).bits[:1],
    "refusal": client.read_holding_registers(900, 1, slave=1).exception_code,
    "status": client.execute(other_message.ReadExceptionStatusRequest(unit=1)).status,
    "exceptions": list(client.execute(diag_message.ReturnBusExceptionErrorCountRequest(unit=1)).message),
    "events": client.execute(other_message.GetCommEventCounterRequest(unit=1)).count,
    "messages": client.execute(other_message.GetCommEventLogRequest(unit=1)).message_count,
    "hasName": b"Sluice" in client.execute(other_message.ReportSlaveIdRequest(unit=1)).identifier,
    "vendor": client.execute(mei_message.ReadDeviceInformationRequest(1, 0, unit=1)).information[0].decode(),
}))

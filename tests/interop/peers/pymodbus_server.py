"""A pymodbus TCP server for unit 7 on the given loopback port. It prints each write that it receives.

The values are encoded by pymodbus itself: every type from holding register 0, then again from 20, 40 and 60 in the
other three orders.
"""

import json
import sys

from pymodbus.constants import Endian
from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.payload import BinaryPayloadBuilder
from pymodbus.server import StartTcpServer

# Byte order and word order for ABCD, CDAB, BADC and DCBA.
ORDERS = [(Endian.Big, Endian.Big), (Endian.Big, Endian.Little), (Endian.Little, Endian.Big), (Endian.Little, Endian.Little)]


class ReportingContext(ModbusSlaveContext):
    def setValues(self, function: int, address: int, values: list) -> None:
        super().setValues(function, address, values)
        print(json.dumps([function, address, [int(value) for value in values]]), flush=True)


def every_type(byte_order: str, word_order: str) -> list[int]:
    builder = BinaryPayloadBuilder(byteorder=byte_order, wordorder=word_order)
    builder.add_16bit_int(-1234)
    builder.add_16bit_uint(54321)
    builder.add_32bit_int(-123456789)
    builder.add_32bit_uint(4000000001)
    builder.add_32bit_float(229.1)
    builder.add_64bit_int(-9007199254740993)
    builder.add_64bit_uint(18446744073709551557)
    builder.add_64bit_float(-2.718281828459045)
    return builder.to_registers()


text = BinaryPayloadBuilder()
text.add_string("Pump 7\0\0")
unit = ReportingContext(
    hr=ModbusSequentialDataBlock(0, [register for order in ORDERS for register in every_type(*order)]),
    ir=ModbusSequentialDataBlock(0, text.to_registers()),
    co=ModbusSequentialDataBlock(0, [False, True]),
    di=ModbusSequentialDataBlock(0, [True, False]),
    zero_mode=True,
)
StartTcpServer(context=ModbusServerContext(slaves={7: unit}, single=False), address=("127.0.0.1", int(sys.argv[1])))

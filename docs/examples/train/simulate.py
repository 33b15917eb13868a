"""Plays the train of project.yaml: sends its datasets as TRDP to 127.0.0.1. Usage: python3 simulate.py [PORT]"""

import itertools
import socket
import struct
import sys
import time
import zlib

CORRECT = 0b01
TRUE, FALSE = 0b10, 0b01


def packet(sequence, com_id, data):
    header = struct.pack(">IH2sIIIIIII", sequence, 0x0100, b"Pd", com_id, 0, 0, len(data), 0, 0, 0)
    return header + struct.pack("<I", zlib.crc32(header)) + data + bytes(-len(data) % 4)


def datasets(seconds):
    """The train runs for 20 seconds, then stands for 10 with door B open."""
    stops, since_stop = divmod(int(seconds), 30)
    is_running = since_stop < 20
    speed, effort = (80, 0.5) if is_running else (0, 0)
    return {
        1001: struct.pack(">Hhf4bB2xB", speed, int(effort * 16384), 748.5, 61, 63, 60, -5, 0, CORRECT),
        1002: struct.pack(">BxH", TRUE << 6 | CORRECT, 12),
        1003: struct.pack(">BxH", (TRUE if is_running else FALSE) << 6 | CORRECT, 30 + 4 * stops),
        1004: struct.pack(">hhB3x", 215, 228, CORRECT << 6 | CORRECT << 4),
        1100: struct.pack(">2xBxhB121x", TRUE << 6, 241, CORRECT << 6),
    }


port = int(sys.argv[1]) if len(sys.argv) > 1 else 17224
sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for sequence in itertools.count():
    for com_id, data in datasets(sequence / 10).items():
        sender.sendto(packet(sequence, com_id, data), ("127.0.0.1", port))
    time.sleep(0.1)

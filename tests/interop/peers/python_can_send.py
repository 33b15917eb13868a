"""Usage: python_can_send.py FRAMES.json PORT LOG. python-can writes the frames to a candump log, and then
sends them as slcan again and again."""

import json
import sys
import time

import can

messages = [
    can.Message(
        timestamp=1e9 + index / 1000,
        arbitration_id=each["id"],
        is_extended_id=each["isExtended"],
        is_fd=len(each["data"]) > 16,
        data=bytes.fromhex(each["data"]),
    )
    for index, each in enumerate(json.load(open(sys.argv[1])))
]
with can.CanutilsLogWriter(sys.argv[3], channel="can0") as log:
    for message in messages:
        log.on_message_received(message)
bus = can.Bus(interface="slcan", channel=sys.argv[2], sleep_after_open=0)
print("ready", flush=True)
while True:
    for message in messages:
        if not message.is_fd:
            bus.send(message)
    time.sleep(0.1)

"""Usage: canmatrix_decode.py FILE.dbc FRAMES. Prints, as JSON, that many seeded frames of each message, and the raw and
scaled values that canmatrix finds in them."""

import json
import logging
import random
import sys

logging.disable(logging.CRITICAL)
import canmatrix.formats

random.seed(1)
results = []
for message in canmatrix.formats.loadp_flat(sys.argv[1], import_type="dbc").frames:
    pages = [s for s in message.signals if s.mux_val is not None or s.mux_val_grp]
    for turn in range(int(sys.argv[2]) + len(pages)):
        data = bytearray(random.randbytes(message.size))
        try:
            # Chance alone would seldom select a page, so the first frames take each in turn.
            signal = pages[turn] if turn < len(pages) else None
            while signal is not None and (signal.mux_val is not None or signal.mux_val_grp):
                multiplexer = message.signal_by_name(signal.muxer_for_signal) or message.get_multiplexer
                raw = random.choice(random.choice(signal.mux_val_grp)) if signal.mux_val_grp else signal.mux_val
                mask, bits = (message.signals_to_bytes({multiplexer.name: value}) for value in (-1 % 2**multiplexer.size, raw))
                data = bytearray(old & ~m | new for old, m, new in zip(data, mask, bits))
                signal = multiplexer
            values = {name: [str(each.raw_value), str(each.phys_value)] for name, each in message.decode(data).items()}
        except Exception as error:
            values = repr(error)
        identifier = message.arbitration_id
        results.append(
            {"name": message.name, "id": identifier.id, "isExtended": identifier.extended, "data": data.hex(), "values": values}
        )
json.dump(results, open(1, "w"))

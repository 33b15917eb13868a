// Usage: libmbus_read PORT METER...
// Reads each meter through the converter at 127.0.0.1:PORT with libmbus, and prints every telegram as XML, in base
// units. A METER is a primary address, or a secondary one of 16 digits.

#include <mbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int read_meter(mbus_handle *bus, const char *meter) {
  int address = atoi(meter);
  mbus_frame reply = {0};
  if (mbus_is_secondary_address(meter)) {
    if (mbus_select_secondary_address(bus, meter) != MBUS_PROBE_SINGLE) return 1;
    address = MBUS_ADDRESS_NETWORK_LAYER;
  } else if (mbus_send_ping_frame(bus, address, 0) != 0 || mbus_recv_frame(bus, &reply) != MBUS_RECV_RESULT_OK) {
    return 1;
  }
  memset(&reply, 0, sizeof reply);
  if (mbus_sendrecv_request(bus, address, &reply, 16) != 0) return 1;
  for (mbus_frame *frame = &reply; frame != NULL; frame = frame->next) {
    mbus_frame_data data = {0};
    if (mbus_frame_data_parse(frame, &data) != 0) return 1;
    puts(mbus_frame_data_xml_normalized(&data));
  }
  return 0;
}

int main(int count, char **arguments) {
  mbus_tcp_set_timeout_set(1);
  mbus_handle *bus = mbus_context_tcp("127.0.0.1", atoi(arguments[1]));
  if (bus == NULL || mbus_connect(bus) != 0) return 2;
  int failures = 0;
  for (int index = 2; index < count; index++) failures += read_meter(bus, arguments[index]);
  return failures > 0;
}

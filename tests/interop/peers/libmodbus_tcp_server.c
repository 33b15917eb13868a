/* A libmodbus TCP server for one client, on the given loopback port. */

#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>

#include "start_values.h"

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  modbus_mapping_t *tables = start_values();
  modbus_t *server = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
  int listener = modbus_tcp_listen(server, 1);
  if (listener < 0) return 1;
  puts("ready");
  fflush(stdout);
  modbus_tcp_accept(server, &listener);

  uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
  for (int length; (length = modbus_receive(server, request)) >= 0;) modbus_reply(server, request, length, tables);
  return 0;
}

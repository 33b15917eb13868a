/* A libmodbus TCP server for one client, on the given loopback port. Its values start as in libmodbus_server.c. */

#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 32 };

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  modbus_mapping_t *tables = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
  for (int n = 0; n < SIZE; n++) {
    tables->tab_registers[n] = 1000 + n;
    tables->tab_input_registers[n] = 2000 + n;
    tables->tab_bits[n] = n % 2;
    tables->tab_input_bits[n] = n % 3 == 0;
  }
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

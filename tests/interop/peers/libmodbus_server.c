/*
 * A libmodbus RTU server for unit 1 on a new pty. It prints the pty's path, then "wrote FUNCTION: ..." with the
 * content of its holding registers and coils after each write.
 *
 * Holding register n starts as 1000 + n and input register n as 2000 + n. Coil n is on if n is odd, and discrete
 * input n if n divides by 3. Input registers 20 to 26 hold values that libmodbus itself has encoded.
 */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>

#include "start_values.h"

static int open_pty(void) {
  int master = posix_openpt(O_RDWR | O_NOCTTY);
  if (master < 0 || unlockpt(master) < 0) exit(1);
  /* Held open and raw, so that clients can come and go. */
  int port = open(ptsname(master), O_RDWR | O_NOCTTY);
  struct termios settings;
  tcgetattr(port, &settings);
  cfmakeraw(&settings);
  tcsetattr(port, TCSANOW, &settings);
  return master;
}

static void print_tables(const modbus_mapping_t *tables, int function) {
  printf("wrote %d: {\"holding\":[", function);
  for (int n = 0; n < SIZE; n++) printf("%s%d", n ? "," : "", tables->tab_registers[n]);
  printf("],\"coils\":[");
  for (int n = 0; n < SIZE; n++) printf("%s%d", n ? "," : "", tables->tab_bits[n]);
  printf("]}\n");
}

int main(void) {
  modbus_mapping_t *tables = start_values();
  int32_t negative = -123456789;
  int64_t beyond_double = 9007199254740993;
  MODBUS_SET_INT32_TO_INT16(tables->tab_input_registers, 20, negative);
  MODBUS_SET_INT64_TO_INT16(tables->tab_input_registers, 22, beyond_double);
  tables->tab_input_registers[26] = (uint16_t)-68;

  int master = open_pty();
  modbus_t *server = modbus_new_rtu(ptsname(master), 115200, 'N', 8, 1);
  modbus_set_slave(server, 1);
  modbus_set_socket(server, master);
  setlinebuf(stdout);
  puts(ptsname(master));

  for (;;) {
    uint8_t request[MODBUS_RTU_MAX_ADU_LENGTH];
    int length = modbus_receive(server, request);
    if (length < 0 && errno == EIO) return 1;
    if (length <= 0) continue;
    modbus_reply(server, request, length, tables);
    if (request[1] >= MODBUS_FC_WRITE_SINGLE_COIL) print_tables(tables, request[1]);
  }
}

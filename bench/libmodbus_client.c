/* The round-trip workload in C. Usage: libmodbus_client PORT WARM_UP COUNT SILENCE_US. Prints each time in microseconds. */

#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { REGISTERS = 10, FIRST_VALUE = 1000 };

static double now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static void fail(const char *cause) {
  fprintf(stderr, "libmodbus_client: %s\n", cause);
  exit(1);
}

int main(int argc, char **argv) {
  if (argc != 5) fail("usage: libmodbus_client PORT WARM_UP COUNT SILENCE_US");
  int warm_up = atoi(argv[2]), count = atoi(argv[3]), silence_us = atoi(argv[4]);
  double *times_us = calloc(count, sizeof *times_us);
  modbus_t *client = modbus_new_rtu(argv[1], 115200, 'N', 8, 1);
  if (modbus_set_slave(client, 1) < 0 || modbus_connect(client) < 0) fail(modbus_strerror(errno));

  for (int turn = -warm_up; turn < count; turn++) {
    uint16_t values[REGISTERS] = {0};
    double start_us = now_us();
    if (modbus_read_registers(client, 0, REGISTERS, values) < 0) fail(modbus_strerror(errno));
    if (turn >= 0) times_us[turn] = now_us() - start_us;
    for (int index = 0; index < REGISTERS; index++) {
      if (values[index] != FIRST_VALUE + index) fail("wrong value");
    }
    /* libmodbus keeps no silence of its own. */
    if (silence_us > 0) usleep(silence_us);
  }
  for (int turn = 0; turn < count; turn++) printf("%.2f\n", times_us[turn]);
  modbus_close(client);
  return 0;
}

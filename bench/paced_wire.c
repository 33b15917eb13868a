/* Usage: paced_wire WARM_UP COUNT. Prints the path of a pty that behaves like a line at 115200 baud, 8N1, with libmodbus
 * RTU servers on it that answer as soon as the protocol allows. Holding register n is 1000 + n. After that many
 * requests it prints, for each that was timed, the silence before it and the time since the one before, in
 * microseconds. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { REQUEST_BYTES = 8, REGISTERS = 10, FIFO_BYTES = 8, SILENCE_US = 1750, SPIN_US = 200 };
static const double CHARACTER_US = 10 * 1e6 / 115200;

static double now_us(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

/* It spins for the last stretch, or its own lateness would be charged to the client. */
static double wait_until(double due_us) {
  double sleep_us = due_us - now_us() - SPIN_US, time_us;
  if (sleep_us > 0) usleep(sleep_us);
  while ((time_us = now_us()) < due_us) continue;
  return time_us;
}

int main(int argc, char **argv) {
  int warm_up = atoi(argv[1]), count = atoi(argv[2]), wire = posix_openpt(O_RDWR | O_NOCTTY), pair[2];
  double (*times_us)[2] = calloc(count, sizeof *times_us), reply_end_us = 0, before_us = 0;
  struct termios raw = {0};
  unlockpt(wire);
  cfmakeraw(&raw);
  cfsetspeed(&raw, B115200);
  tcsetattr(open(ptsname(wire), O_RDWR | O_NOCTTY), TCSANOW, &raw);
  prctl(PR_SET_TIMERSLACK, 1);

  modbus_t *server = modbus_new_rtu("unopened", 115200, 'N', 8, 1);
  modbus_mapping_t *tables = modbus_mapping_new(0, 0, REGISTERS, 0);
  for (int n = 0; n < REGISTERS; n++) tables->tab_registers[n] = 1000 + n;
  socketpair(AF_UNIX, SOCK_STREAM, 0, pair);
  modbus_set_socket(server, pair[1]);
  puts(ptsname(wire));
  fflush(stdout);

  for (int turn = -warm_up; turn < count; turn++) {
    uint8_t frame[MODBUS_RTU_MAX_ADU_LENGTH];
    if (read(wire, frame, sizeof frame) != REQUEST_BYTES) return 1;
    double start_us = now_us();
    if (turn >= 0) times_us[turn][0] = start_us - reply_end_us, times_us[turn][1] = start_us - before_us;
    before_us = start_us;

    modbus_set_slave(server, frame[0]);
    if (write(pair[0], frame, REQUEST_BYTES) < 0 || modbus_receive(server, frame) != REQUEST_BYTES) return 1;
    modbus_reply(server, frame, REQUEST_BYTES, tables);
    int length = read(pair[0], frame, sizeof frame);
    for (int sent = 0, chunk; sent < length; sent += chunk) {
      chunk = length - sent < FIFO_BYTES ? length - sent : FIFO_BYTES;
      reply_end_us = wait_until(start_us + SILENCE_US + (REQUEST_BYTES + sent + chunk) * CHARACTER_US);
      if (write(wire, frame + sent, chunk) != chunk) return 1;
    }
  }
  for (int turn = 0; turn < count; turn++) printf("%.1f %.1f\n", times_us[turn][0], times_us[turn][1]);
  return 0;
}

/* Usage: libmodbus_plant COUNT [floats]
   As many libmodbus TCP servers on free loopback ports. Prints each port, then "ready".
   Register 0 counts a device's requests. The others wander by up to 3 at each, except the last, which is their sum plus
   the device's number. So a reading shows where it is from, and that it is whole. Zeros follow.
   With "floats" there are instead 50 float32 values from 0.5 to 5000, each with a noise of 0.1 % in all of its bits.
   From a SIGUSR1 until a SIGUSR2, each request is answered by hanging up. */

#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { REGISTERS = 50, WITH_ZEROS = 1000 };

static const float LEVELS[] = {230, 12, 4990, 0.5, 50};
static volatile sig_atomic_t hangs_up;
static void take_signal(int number) { hangs_up = number == SIGUSR1; }

int main(int argc, char **argv) {
  int count = argc > 1 ? atoi(argv[1]) : 1;
  signal(SIGPIPE, SIG_IGN);
  signal(SIGUSR1, take_signal);
  signal(SIGUSR2, take_signal);
  modbus_t *server = modbus_new_tcp("127.0.0.1", 0);
  modbus_mapping_t *tables = modbus_mapping_new(0, 0, WITH_ZEROS, 0);
  unsigned *requests = calloc(count, sizeof *requests);
  uint16_t (*values)[REGISTERS] = calloc(count, sizeof *values);
  for (int n = 0; n < count; n++)
    for (int at = 0; at < REGISTERS; at++) values[n][at] = 2000 + rand() % 30000;

  /* The listeners, then the one client of each. */
  struct pollfd *sockets = calloc(2 * count, sizeof *sockets);
  for (int n = 0; n < count; n++) {
    struct sockaddr_in address;
    socklen_t length = sizeof address;
    sockets[n] = (struct pollfd){.fd = modbus_tcp_listen(server, 4), .events = POLLIN};
    sockets[count + n] = (struct pollfd){.fd = -1, .events = POLLIN};
    if (getsockname(sockets[n].fd, (struct sockaddr *)&address, &length) < 0) return 1;
    printf("%d\n", ntohs(address.sin_port));
  }
  puts("ready");
  fflush(stdout);

  for (;;) {
    if (poll(sockets, 2 * count, -1) < 0) continue;
    for (int n = 0; n < count; n++) {
      struct pollfd *client = &sockets[count + n];
      if (client->revents) {
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
        modbus_set_socket(server, client->fd);
        int length = modbus_receive(server, request);
        requests[n] += length > 0;
        uint16_t *registers = tables->tab_registers, sum = n + (registers[0] = requests[n]);
        for (int at = 1; at < REGISTERS - 1; at++) sum += registers[at] = values[n][at] += rand() % 7 - 3;
        registers[REGISTERS - 1] = sum;
        for (int at = 0; argc > 2 && at < REGISTERS; at++) {
          union { float number; uint32_t bits; } value = {LEVELS[at % 5] * (1 + 0.002 * rand() / RAND_MAX)};
          registers[2 * at] = value.bits >> 16, registers[2 * at + 1] = value.bits;
        }
        if (length < 0 || hangs_up || modbus_reply(server, request, length, tables) < 0) {
          close(client->fd);
          client->fd = -1;
        }
      }
      if (sockets[n].revents) close(client->fd), client->fd = accept(sockets[n].fd, NULL, NULL);
    }
  }
}

/* Usage: libmodbus_plant COUNT
   As many libmodbus TCP servers on free loopback ports. Prints each port, then "ready". Holding register n is 1000 + n. */

#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { REGISTERS = 100 };

int main(int argc, char **argv) {
  int count = argc > 1 ? atoi(argv[1]) : 1;
  modbus_t *server = modbus_new_tcp("127.0.0.1", 0);
  modbus_mapping_t *tables = modbus_mapping_new(0, 0, REGISTERS, 0);
  for (int n = 0; n < REGISTERS; n++) tables->tab_registers[n] = 1000 + n;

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

  while (poll(sockets, 2 * count, -1) > 0) {
    for (int n = 0; n < count; n++) {
      struct pollfd *client = &sockets[count + n];
      if (client->revents) {
        uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
        modbus_set_socket(server, client->fd);
        int length = modbus_receive(server, request);
        if (length < 0 || modbus_reply(server, request, length, tables) < 0) close(client->fd), client->fd = -1;
      }
      if (sockets[n].revents) close(client->fd), client->fd = accept(sockets[n].fd, NULL, NULL);
    }
  }
  return 1;
}

/* Usage: can_bus send SOCKET SECONDS IDENTIFIERS. Listens on a Unix socket, and after a line on its input sends a full
 * 1 Mbit/s bus to its client, each frame at its own time. As on a bus, what finds no room is lost.
 *
 * Usage: can_bus read SOCKET. Only reads the frames, with poll and read. */

#define _GNU_SOURCE
#include <linux/can.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

/* A standard frame of 8 bytes takes 111 bits. The room is what a CAN socket gets under the kernel's usual rmem_max. */
enum { FRAME_NS = 111000, ROOM_BYTES = 212992 };

static void send_frames(int client, long frames, int identifiers) {
  struct timespec due;
  long lost = 0;
  prctl(PR_SET_TIMERSLACK, 1);
  clock_gettime(CLOCK_MONOTONIC, &due);
  for (long index = 0; index < frames; index++) {
    struct can_frame frame = {.can_id = 1 + index % identifiers, .len = 8};
    for (int byte = 0; byte < 8; byte++) frame.data[byte] = rand();
    lost += send(client, &frame, sizeof frame, MSG_DONTWAIT) < 0;
    due.tv_nsec += FRAME_NS;
    due.tv_sec += due.tv_nsec / 1000000000;
    due.tv_nsec %= 1000000000;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
  }
  printf("sent %ld frames, lost %ld\n", frames, lost);
}

int main(int count, char **arguments) {
  struct sockaddr_un address = {AF_UNIX};
  strncpy(address.sun_path, arguments[2], sizeof address.sun_path - 1);
  int fd = socket(AF_UNIX, SOCK_SEQPACKET, 0);
  setlinebuf(stdout);
  if (strcmp(arguments[1], "read") == 0) {
    struct can_frame frame;
    if (connect(fd, (struct sockaddr *)&address, sizeof address) < 0) return 1;
    while (poll(&(struct pollfd){fd, POLLIN}, 1, -1) > 0 && read(fd, &frame, sizeof frame) > 0);
    return 0;
  }
  if (bind(fd, (struct sockaddr *)&address, sizeof address) < 0 || listen(fd, 1) < 0) return 1;
  puts("listening");
  int client = accept(fd, NULL, NULL);
  setsockopt(client, SOL_SOCKET, SO_SNDBUF, &(int){ROOM_BYTES}, sizeof(int));
  puts("connected");
  getchar();
  send_frames(client, atol(arguments[3]) * 1000000000 / FRAME_NS, atoi(arguments[4]));
  pause();
}

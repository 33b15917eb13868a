/* Usage: serial_source PORTS BYTES_PER_SECOND SECONDS. Prints the paths of that many ptys. After a line on its input,
 * sends each of them numbered lines at that rate. As on a wire, it does not wait: what finds no room is lost. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { LINE_BYTES = 60, TICKS_PER_SECOND = 250, MAX_PORTS = 64 };

int main(int count, char **arguments) {
  int ports = atoi(arguments[1]), masters[MAX_PORTS];
  int lines_per_tick = atoi(arguments[2]) / TICKS_PER_SECOND / LINE_BYTES;
  char *chunk = malloc(lines_per_tick * LINE_BYTES + 1);
  for (int port = 0; port < ports; port++) {
    struct termios raw = {0};
    unlockpt(masters[port] = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK));
    cfmakeraw(&raw);
    cfsetspeed(&raw, B3000000);
    tcsetattr(open(ptsname(masters[port]), O_RDWR | O_NOCTTY), TCSANOW, &raw);
    printf("%s\n", ptsname(masters[port]));
  }
  fflush(stdout);
  getchar();
  struct timespec due;
  clock_gettime(CLOCK_MONOTONIC, &due);
  long line = 0, lost_bytes = 0;
  for (int tick = 0; tick < atoi(arguments[3]) * TICKS_PER_SECOND; tick++) {
    int size = 0;
    for (int index = 0; index < lines_per_tick; index++) size += sprintf(chunk + size, "%0*ld\r\n", LINE_BYTES - 2, line++);
    for (int port = 0; port < ports; port++) {
      int written = write(masters[port], chunk, size);
      lost_bytes += size - (written < 0 ? 0 : written);
    }
    due.tv_nsec += 1000000000 / TICKS_PER_SECOND;
    due.tv_sec += due.tv_nsec / 1000000000;
    due.tv_nsec %= 1000000000;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
  }
  printf("sent %ld lines, lost %ld bytes\n", line, lost_bytes);
  fflush(stdout);
  pause();
}

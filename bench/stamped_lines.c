/* Usage: stamped_lines COUNT. Prints the path of a pty. After its input ends, it sends that many lines there, 5 to 45 ms
 * apart, each with its number and the epoch time in milliseconds. */

#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int main(int argc, char **argv) {
  int wire = posix_openpt(O_RDWR | O_NOCTTY);
  unlockpt(wire);
  puts(ptsname(wire));
  fflush(stdout);
  getchar();
  for (int line = 0; line < atoi(argv[1]); line++) {
    struct timespec now;
    usleep(5000 + rand() % 40000);
    clock_gettime(CLOCK_REALTIME, &now);
    dprintf(wire, "%d %.3f\r\n", line, now.tv_sec * 1e3 + now.tv_nsec / 1e6);
  }
  /* Closing would discard the last line. */
  sleep(1);
  return 0;
}

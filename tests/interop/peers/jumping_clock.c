/* Preloaded into a process, this makes its wall clock jump every 300 ms: to 1970, ten years on, an hour back, and to
   the true time. The monotonic clock is left alone, as when NTP or an operator sets the time. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <sys/time.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
  static int (*real)(clockid_t, struct timespec *);
  if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
  int result = real(clock, time);
  if (clock != CLOCK_REALTIME) return result;
  long turn = (time->tv_sec * 1000 + time->tv_nsec / 1000000) / 300 % 4;
  if (turn == 0) time->tv_sec = 60;
  if (turn == 1) time->tv_sec += 10 * 365 * 86400L;
  if (turn == 2) time->tv_sec -= 3600;
  return result;
}

int gettimeofday(struct timeval *restrict time, void *restrict zone) {
  (void)zone;
  struct timespec now;
  int result = clock_gettime(CLOCK_REALTIME, &now);
  time->tv_sec = now.tv_sec;
  time->tv_usec = now.tv_nsec / 1000;
  return result;
}

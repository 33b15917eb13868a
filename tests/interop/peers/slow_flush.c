/* Preloaded into a process, this makes each of its disk flushes take 200 ms longer, and logs it to standard error. */

#define _GNU_SOURCE
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

static int flush_slowly(long call, int fd) {
  usleep(200 * 1000);
  fputs("slow flush\n", stderr);
  return syscall(call, fd);
}

int fsync(int fd) { return flush_slowly(SYS_fsync, fd); }

int fdatasync(int fd) { return flush_slowly(SYS_fdatasync, fd); }

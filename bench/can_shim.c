/* LD_PRELOAD: turns a CAN socket into a connection to the Unix socket $CAN_SOCKET, which also carries a frame to a
 * message. It lets the benchmark run on a kernel that has no SocketCAN. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <linux/sockios.h>

#define REAL(name) ((int (*)())dlsym(RTLD_NEXT, #name))

static int can_fd = -1;

int socket(int family, int type, int protocol) {
  if (family != AF_CAN) return REAL(socket)(family, type, protocol);
  struct sockaddr_un address = {AF_UNIX};
  strncpy(address.sun_path, getenv("CAN_SOCKET"), sizeof address.sun_path - 1);
  can_fd = REAL(socket)(AF_UNIX, SOCK_SEQPACKET | (type & (SOCK_NONBLOCK | SOCK_CLOEXEC)), 0);
  return connect(can_fd, (struct sockaddr *)&address, sizeof address) < 0 ? -1 : can_fd;
}

int bind(int fd, const struct sockaddr *address, socklen_t size) {
  return fd == can_fd ? 0 : REAL(bind)(fd, address, size);
}

int setsockopt(int fd, int level, int option, const void *value, socklen_t size) {
  return fd == can_fd ? 0 : REAL(setsockopt)(fd, level, option, value, size);
}

int ioctl(int fd, unsigned long request, struct ifreq *answer) {
  if (fd != can_fd) return REAL(ioctl)(fd, request, answer);
  answer->ifr_ifindex = request == SIOCGIFFLAGS ? IFF_UP | IFF_RUNNING : 1;
  return 0;
}

/* Sluice looks its calls up in libc itself, which would pass this library by. */
void *dlopen(const char *name, int flags) {
  void *(*real)(const char *, int) = dlsym(RTLD_NEXT, "dlopen");
  return real(name && strcmp(name, "libc.so.6") == 0 ? NULL : name, flags);
}

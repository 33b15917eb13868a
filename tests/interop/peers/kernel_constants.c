/* Prints, as JSON, what this machine's own headers say of the constants that ffi/ spells out. */

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <errno.h>
#include <linux/fcntl.h>
#include <stddef.h>
#include <stdio.h>

#define SHOW_AS(name, value) printf("\"%s\": %lu, ", name, (unsigned long)(value))
#define SHOW(name) SHOW_AS(#name, name)

int main(void) {
  printf("{");
  SHOW(EPERM), SHOW(ENOENT), SHOW(EAGAIN), SHOW(EACCES), SHOW(EBUSY), SHOW(EISDIR), SHOW(ENOTTY);
  SHOW(O_RDWR), SHOW(O_NOCTTY), SHOW(O_NONBLOCK), SHOW(O_CLOEXEC), SHOW(F_DUPFD_CLOEXEC), SHOW(LOCK_EX), SHOW(LOCK_NB);
  SHOW(INPCK), SHOW(CBAUD), SHOW(BOTHER), SHOW(CSIZE), SHOW(CS5), SHOW(CS6), SHOW(CS7), SHOW(CS8);
  SHOW(CSTOPB), SHOW(CREAD), SHOW(PARENB), SHOW(PARODD), SHOW(CLOCAL);
  SHOW(TCGETS2), SHOW(TCSETS2), SHOW(TCIOFLUSH), SHOW(VMIN);
  SHOW_AS("controlFlagsOffset", offsetof(struct termios2, c_cflag));
  SHOW_AS("controlCharactersOffset", offsetof(struct termios2, c_cc));
  SHOW_AS("inputSpeedOffset", offsetof(struct termios2, c_ispeed));
  SHOW_AS("outputSpeedOffset", offsetof(struct termios2, c_ospeed));
  printf("\"sizeBytes\": %zu}\n", sizeof(struct termios2));
  return 0;
}

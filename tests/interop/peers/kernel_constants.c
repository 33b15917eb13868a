/* Prints, as JSON, what this machine's own headers say of the constants that ffi/ spells out. */

#include <asm/ioctls.h>
#include <asm/termios.h>
#include <errno.h>
#include <linux/fcntl.h>
#include <linux/prctl.h>
#include <linux/serial.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>

#define SHOW_AS(name, value) printf("\"%s\": %lu, ", name, (unsigned long)(value))
#define SHOW(name) SHOW_AS(#name, name)

int main(void) {
  printf("{");
  SHOW(EADDRINUSE), SHOW(EADDRNOTAVAIL), SHOW(EAFNOSUPPORT), SHOW(ENETDOWN);
  SHOW(EPERM), SHOW(ENOENT), SHOW(EAGAIN), SHOW(EACCES), SHOW(EBUSY), SHOW(EISDIR), SHOW(ENOTTY);
  SHOW(O_RDWR), SHOW(O_NOCTTY), SHOW(O_NONBLOCK), SHOW(O_CLOEXEC), SHOW(F_DUPFD_CLOEXEC), SHOW(LOCK_EX), SHOW(LOCK_NB);
  SHOW(INPCK), SHOW(CBAUD), SHOW(BOTHER), SHOW(CSIZE), SHOW(CS5), SHOW(CS6), SHOW(CS7), SHOW(CS8);
  SHOW(CSTOPB), SHOW(CREAD), SHOW(PARENB), SHOW(PARODD), SHOW(CLOCAL);
  SHOW(TCGETS2), SHOW(TCSETS2), SHOW(TCIOFLUSH), SHOW(VMIN);
  SHOW_AS("controlFlagsOffset", offsetof(struct termios2, c_cflag));
  SHOW_AS("controlCharactersOffset", offsetof(struct termios2, c_cc));
  SHOW_AS("inputSpeedOffset", offsetof(struct termios2, c_ispeed));
  SHOW_AS("outputSpeedOffset", offsetof(struct termios2, c_ospeed));
  SHOW(EIO), SHOW(ENXIO), SHOW(ENODEV), SHOW(EINVAL), SHOW(EOPNOTSUPP), SHOW(LOCK_UN);
  SHOW(IXON), SHOW(IXOFF), SHOW(CMSPAR), SHOW(CRTSCTS), SHOW(VSTART), SHOW(VSTOP);
  SHOW(TIOCEXCL), SHOW(TIOCNXCL), SHOW(TIOCGEXCL), SHOW(TIOCOUTQ), SHOW(TIOCSERGETLSR), SHOW(TIOCGICOUNT);
  SHOW(TIOCMGET), SHOW(TIOCMBIS), SHOW(TIOCMBIC), SHOW(TIOCSBRK), SHOW(TIOCCBRK);
  SHOW(TIOCGSERIAL), SHOW(TIOCSSERIAL), SHOW(TIOCGRS485), SHOW(TIOCSRS485);
  SHOW(TIOCM_DTR), SHOW(TIOCM_RTS), SHOW(TIOCM_CTS), SHOW(TIOCM_CAR), SHOW(TIOCM_RNG), SHOW(TIOCM_DSR);
  SHOW(TIOCSER_TEMT), SHOW(ASYNC_LOW_LATENCY), SHOW(SER_RS485_ENABLED), SHOW(SER_RS485_RTS_ON_SEND);
  SHOW(SER_RS485_RTS_AFTER_SEND), SHOW(SER_RS485_RX_DURING_TX), SHOW(SER_RS485_TERMINATE_BUS);
  SHOW(PR_SET_PDEATHSIG), SHOW(SIGKILL);
  SHOW_AS("serialWords", sizeof(struct serial_struct) / 4);
  SHOW_AS("serialFlagsWord", offsetof(struct serial_struct, flags) / 4);
  SHOW_AS("serialBaseBaudWord", offsetof(struct serial_struct, baud_base) / 4);
  SHOW_AS("rs485Words", sizeof(struct serial_rs485) / 4);
  SHOW_AS("counterWords", sizeof(struct serial_icounter_struct) / 4);
  SHOW_AS("counterFramingWord", offsetof(struct serial_icounter_struct, frame) / 4);
  printf("\"sizeBytes\": %zu}\n", sizeof(struct termios2));
  return 0;
}

/* LD_PRELOAD: makes one pty answer like a 16550 with a loopback plug, which has no mark or space parity, and an
 * RS-485 mode. Its board declares that active low, with a delay before sending. Like an sc16is7xx, it answers EINVAL
 * to a delay after sending. With the receiver on it has only that polarity. Each break counts as received. */

#define _GNU_SOURCE
#include <asm/termios.h>
#include <dlfcn.h>
#include <errno.h>
#include <linux/serial.h>
#include <string.h>

static unsigned format = CS8, lines = TIOCM_DTR | TIOCM_RTS, busy_polls;
static struct serial_struct info = {.type = PORT_16550A, .baud_base = 115200};
static struct serial_rs485 rs485 = {.flags = SER_RS485_RTS_AFTER_SEND, .delay_rts_before_send = 2};
static struct serial_icounter_struct counts = {.brk = 40, .parity = 7};

int ioctl(int fd, unsigned long request, void *argument) {
  int (*real)(int, unsigned long, void *) = dlsym(RTLD_NEXT, "ioctl");
  const unsigned format_mask = CSIZE | PARENB | PARODD | CMSPAR;
  struct termios2 *termios = argument;
  unsigned *word = argument;
  switch (request) {
    case TCSETS2: format = termios->c_cflag & format_mask & ~CMSPAR; break;
    case TCGETS2:
      if (real(fd, request, argument) < 0) return -1;
      termios->c_cflag = (termios->c_cflag & ~format_mask) | format;
      return 0;
    case TIOCMGET: *word = lines | (lines & TIOCM_RTS ? TIOCM_CTS : 0) | (lines & TIOCM_DTR ? TIOCM_DSR | TIOCM_CAR : 0); return 0;
    case TIOCMBIS: lines |= *word; return 0;
    case TIOCMBIC: lines &= ~*word; return 0;
    /* A break that cuts into the last character damages it. */
    case TIOCSERGETLSR: *word = ++busy_polls > 3 ? TIOCSER_TEMT : 0; return 0;
    case TIOCSBRK: counts.frame += busy_polls <= 3; return 0;
    case TIOCCBRK: counts.brk++; return 0;
    case TIOCGICOUNT: memcpy(argument, &counts, sizeof counts); return 0;
    case TIOCGSERIAL: memcpy(argument, &info, sizeof info); return 0;
    case TIOCSSERIAL: memcpy(&info, argument, sizeof info); return 0;
    case TIOCGRS485: memcpy(argument, &rs485, sizeof rs485); return 0;
    case TIOCSRS485:
      if (((struct serial_rs485 *)argument)->delay_rts_after_send) return errno = EINVAL, -1;
      memcpy(&rs485, argument, sizeof rs485);
      if (rs485.flags & SER_RS485_RX_DURING_TX) rs485.flags = (rs485.flags & ~SER_RS485_RTS_ON_SEND) | SER_RS485_RTS_AFTER_SEND;
      if (!(rs485.flags & SER_RS485_ENABLED)) memset(&rs485, 0, sizeof rs485);
      return 0;
  }
  return real(fd, request, argument);
}

/* Sluice looks its calls up in libc itself, which would pass this library by. */
void *dlopen(const char *name, int flags) {
  void *(*real)(const char *, int) = dlsym(RTLD_NEXT, "dlopen");
  return real(name && strcmp(name, "libc.so.6") == 0 ? NULL : name, flags);
}

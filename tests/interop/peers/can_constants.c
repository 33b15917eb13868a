/* Prints, as JSON, what this machine's own headers say of the constants of SocketCAN. */

#define _GNU_SOURCE
#include <linux/can.h>
#include <linux/can/error.h>
#include <linux/can/raw.h>
#include <linux/sock_diag.h>
#include <net/if.h>
#include <stddef.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#define SHOW_AS(name, value) printf("\"%s\": %lu, ", name, (unsigned long)(value))
#define SHOW(name) SHOW_AS(#name, name)

int main(void) {
  printf("{");
  SHOW(AF_CAN), SHOW(SOCK_RAW), SHOW(CAN_RAW), SHOW(SOL_CAN_RAW), SHOW(CAN_RAW_ERR_FILTER), SHOW(CAN_RAW_FD_FRAMES);
  SHOW(CAN_ERR_MASK), SHOW(SOL_SOCKET), SHOW(SO_RCVBUF), SHOW(SO_MEMINFO), SHOW(SK_MEMINFO_DROPS);
  SHOW(SO_RCVBUFFORCE), SHOW(SIOCGIFFLAGS), SHOW(SIOCGIFINDEX), SHOW(IFF_UP), SHOW(IFF_RUNNING);
  SHOW(CANFD_MTU), SHOW(CAN_EFF_FLAG), SHOW(CAN_RTR_FLAG), SHOW(CAN_ERR_FLAG);
  SHOW(CAN_ERR_CRTL), SHOW(CAN_ERR_PROT), SHOW(CAN_ERR_BUSOFF), SHOW(CAN_ERR_BUSERROR);
  SHOW(CAN_ERR_CRTL_RX_OVERFLOW), SHOW(CAN_ERR_CRTL_RX_WARNING), SHOW(CAN_ERR_CRTL_RX_PASSIVE);
  SHOW_AS("frameLengthOffset", offsetof(struct canfd_frame, len));
  SHOW_AS("frameDataOffset", offsetof(struct canfd_frame, data));
  SHOW_AS("interfaceRequestBytes", sizeof(struct ifreq));
  SHOW_AS("interfaceAnswerOffset", offsetof(struct ifreq, ifr_ifindex));
  SHOW_AS("messageHeaderWords", sizeof(struct mmsghdr) / 8);
  SHOW_AS("messageVectorWord", offsetof(struct mmsghdr, msg_hdr.msg_iov) / 8);
  printf("\"canAddressBytes\": %zu}\n", sizeof(struct sockaddr_can));
  return 0;
}

/* Stands in for a vendor's VISA library. `GPIB0::N::INSTR` is loopback port N; address 1 is
 * locked by another program, and whatever does not listen is not found. `ASRLN::INSTR` is the same
 * as a serial port, which cannot be cleared and whose reads end only at a line feed. */

#include <arpa/inet.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#define SUCCESS 0
#define ERROR_LOCKED ((int32_t)0xBFFF000F)
#define ERROR_NOT_FOUND ((int32_t)0xBFFF0011)
#define ERROR_TIMEOUT ((int32_t)0xBFFF0015)
#define ERROR_CONNECTION_LOST ((int32_t)0xBFFF00A6)
#define ERROR_NOT_SUPPORTED ((int32_t)0xBFFF0067)
#define ATTRIBUTE_TIMEOUT 0x3FFF001A

/* Any other session is its socket's descriptor. */
#define MANAGER 1024
static int timeouts_ms[MANAGER], is_serial[MANAGER];

int32_t viOpenDefaultRM(uint32_t *session) {
    *session = MANAGER;
    return SUCCESS;
}

int32_t viOpen(uint32_t manager, const char *name, uint32_t mode, uint32_t ms, uint32_t *session) {
    unsigned port = 0;
    sscanf(name, "GPIB0::%u::INSTR", &port);
    int serial = sscanf(name, "ASRL%u::INSTR", &port) == 1;
    if (port == 1) return ERROR_LOCKED;
    if (port < 1024) return ERROR_NOT_FOUND;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(port)};
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    int link = socket(AF_INET, SOCK_STREAM, 0);
    if (link >= MANAGER || connect(link, (struct sockaddr *)&address, sizeof address)) {
        close(link);
        return ERROR_NOT_FOUND;
    }
    is_serial[link] = serial;
    *session = link;
    return SUCCESS;
}

int32_t viClose(uint32_t session) {
    if (session != MANAGER) close(session);
    return SUCCESS;
}

int32_t viClear(uint32_t session) { return is_serial[session] ? ERROR_NOT_SUPPORTED : SUCCESS; }

int32_t viSetAttribute(uint32_t session, uint32_t attribute, uintptr_t value) {
    if (attribute == ATTRIBUTE_TIMEOUT) timeouts_ms[session] = value;
    return SUCCESS;
}

int32_t viWrite(uint32_t session, const void *bytes, uint32_t count, uint32_t *done) {
    ssize_t sent = send(session, bytes, count, MSG_NOSIGNAL);
    if (sent < 0) return ERROR_CONNECTION_LOST;
    *done = sent;
    return SUCCESS;
}

int32_t viRead(uint32_t session, void *bytes, uint32_t count, uint32_t *done) {
    struct pollfd waiting = {.fd = session, .events = POLLIN};
    if (poll(&waiting, 1, timeouts_ms[session]) < 1) return ERROR_TIMEOUT;
    ssize_t received = recv(session, bytes, count, 0);
    if (received < 1) return ERROR_CONNECTION_LOST;
    *done = received;
    int ended = received == count || ((char *)bytes)[received - 1] == '\n';
    return ended || !is_serial[session] ? SUCCESS : ERROR_TIMEOUT;
}

/* A POSIX host: standard input and output, and the processor time of this process. */
#define _POSIX_C_SOURCE 200809L
#include "port.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static uint64_t started;

size_t port_read(uint8_t *bytes, size_t capacity) {
    ssize_t count = read(STDIN_FILENO, bytes, capacity);
    return count > 0 ? (size_t)count : 0;
}

void port_write(const uint8_t *bytes, size_t count) {
    while (count) {
        ssize_t written = write(STDOUT_FILENO, bytes, count);
        if (written < 0) exit(EXIT_FAILURE);
        bytes += written;
        count -= (size_t)written;
    }
}

static uint64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * 1000000000u + (uint64_t)time.tv_nsec;
}

enum time_unit port_time_unit(void) { return NANOSECONDS; }
void port_start_timer(void) { started = now(); }
uint64_t port_elapsed(void) { return now() - started; }

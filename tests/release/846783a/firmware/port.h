/* All that differs between processors: a byte stream and a clock. */
#ifndef PORT_H
#define PORT_H

#include <stddef.h>
#include <stdint.h>

enum time_unit { NO_CLOCK, NANOSECONDS, INSTRUCTIONS };

/* Waits for at least one byte. Returns how many came, or 0 once the stream has ended. */
size_t port_read(uint8_t *bytes, size_t capacity);
void port_write(const uint8_t *bytes, size_t count);

enum time_unit port_time_unit(void);
void port_start_timer(void);
uint64_t port_elapsed(void);

#endif

/* The board link's packets (docs/reference/board-link.md), for a little-endian processor. */
#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { LINK_VERSION = 1, LINK_CAPACITY = 32768, STAGE_NAME_BYTES = 16 };
enum { SURFACE = 0x01, TRAIN, SAMPLES, READY = 0x81, PROFILES, ESTIMATE, STATES, STAGES, REFUSAL = 0xFF };

struct packet {
    uint8_t version, type;
    bool too_long;       /* its checksum held, but its body did not fit */
    const uint8_t *body; /* what `link_take` has not yet taken */
    size_t size;
};

/* Waits for a packet whose checksum holds. False once the stream has ended. */
bool link_receive(struct packet *packet);
/* Copies the body's next bytes. False if it has too few. */
bool link_take(struct packet *packet, void *field, size_t size);

/* An answer to the latest packet goes out as it is put, and so needs no buffer of its size. */
void link_begin(uint8_t type);
void link_put(const void *field, size_t size);
void link_end(void);

#endif

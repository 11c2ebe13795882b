#include "link.h"

#include <string.h>

#include "port.h"

enum { END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD, HEADER = 4, CHECKSUM = 4 };
#define CRC_START 0xFFFFFFFFu
#define CRC_RESIDUE 0xDEBB20E3u /* what any bytes leave when their own CRC-32 follows them */

static uint8_t received[LINK_CAPACITY], outgoing[1024];
static size_t outgoing_count;
static uint32_t outgoing_crc;

static uint32_t crc_step(uint32_t crc, uint8_t byte) {
    crc ^= byte;
    for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    return crc;
}

/* Negative once the stream has ended. */
static int next_byte(void) {
    static uint8_t chunk[1024];
    static size_t count, taken;
    if (taken == count) {
        taken = 0;
        count = port_read(chunk, sizeof chunk);
    }
    return count ? chunk[taken++] : -1;
}

bool link_receive(struct packet *packet) {
    size_t size = 0;
    uint32_t crc = CRC_START;
    bool escaped = false;
    for (int byte; (byte = next_byte()) >= 0; escaped = byte == ESCAPE) {
        if (byte == END) {
            if (size >= HEADER + CHECKSUM && crc == CRC_RESIDUE) {
                bool too_long = size > sizeof received;
                size_t body_size = too_long ? 0 : size - HEADER - CHECKSUM;
                *packet = (struct packet){received[0], received[1], too_long, received + HEADER, body_size};
                return true;
            }
            size = 0;
            crc = CRC_START;
        } else if (byte != ESCAPE) {
            uint8_t plain = !escaped ? (uint8_t)byte : byte == ESCAPED_END ? END : ESCAPE;
            if (size < sizeof received) received[size] = plain;
            if (size <= sizeof received) size++;
            crc = crc_step(crc, plain);
        }
    }
    return false;
}

bool link_take(struct packet *packet, void *field, size_t size) {
    if (size > packet->size) return false;
    memcpy(field, packet->body, size);
    packet->body += size;
    packet->size -= size;
    return true;
}

static void flush(void) {
    port_write(outgoing, outgoing_count);
    outgoing_count = 0;
}

static void emit(uint8_t byte) {
    if (outgoing_count == sizeof outgoing) flush();
    outgoing[outgoing_count++] = byte;
}

void link_begin(uint8_t type) {
    emit(END);
    outgoing_crc = CRC_START;
    link_put((uint8_t[HEADER]){LINK_VERSION, type, received[2], received[3]}, HEADER); /* the question's sequence */
}

void link_put(const void *field, size_t size) {
    for (const uint8_t *byte = field; size--; byte++) {
        outgoing_crc = crc_step(outgoing_crc, *byte);
        if (*byte == END || *byte == ESCAPE) emit(ESCAPE);
        emit(*byte == END ? ESCAPED_END : *byte == ESCAPE ? ESCAPED_ESCAPE : *byte);
    }
}

void link_end(void) {
    uint32_t checksum = ~outgoing_crc;
    link_put(&checksum, sizeof checksum);
    emit(END);
    flush();
}

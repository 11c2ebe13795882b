/* Answers the board's three questions. A handler returns NULL, or why it refuses. */
#include <string.h>

#include "firmware.h"
#include "link.h"
#include "port.h"

struct surface surface;
struct training training;

static const char WRONG_LENGTH[] = "the length is wrong";
static bool knows_surface, has_trained;

static bool within(uint32_t value, uint32_t least, uint32_t most) { return least <= value && value <= most; }

static bool take_complex(struct packet *packet, cfloat *values, int count) {
    return link_take(packet, values, (size_t)count * sizeof *values);
}

static const char *on_surface(struct packet *packet) {
    struct surface_head *is = &surface.is;
    knows_surface = has_trained = false;
    if (!link_take(packet, is, sizeof *is)) return WRONG_LENGTH;
    if (!within(is->ny, 1, MAX_SIDE) || !within(is->nz, 1, MAX_SIDE)) return "a side passes MAX_SIDE";
    if (!within(is->chains, 1, MAX_CHAINS)) return "the chains pass MAX_CHAINS";
    if (!within(is->absorption_states, 2, MAX_STATES) || !within(is->reflection_states, 2, MAX_STATES))
        return "a codebook passes MAX_STATES";
    surface.elements = is->ny * is->nz;
    if ((is->waveguides != 1 && is->waveguides != is->chains) || surface.elements % is->waveguides)
        return "the waveguides fit neither the chains nor the elements";
    surface.group = surface.elements / is->waveguides;
    if (!take_complex(packet, surface.absorption, is->absorption_states) ||
        !take_complex(packet, surface.reflection, is->reflection_states) ||
        !take_complex(packet, surface.response, surface.elements) ||
        !take_complex(packet, surface.chain_gains, is->chains) || packet->size)
        return WRONG_LENGTH;
    knows_surface = true;

    uint32_t ready[2] = {WANTED_SLOTS, port_time_unit()};
    link_begin(READY);
    link_put(ready, sizeof ready);
    link_end();
    return NULL;
}

/* The pattern's rows are in the order that the link wants, whether the chains share a waveguide or not. */
static void send_profiles(void) {
    uint32_t count = (uint32_t)(training.rows / surface.is.waveguides);
    link_begin(PROFILES);
    link_put(&count, sizeof count);
    for (int i = 0; i < training.rows * surface.group; i++)
        link_put(&training.states[training.pattern[i]], sizeof(uint16_t));
    for (int slot = 0; slot < (int)training.is.slots; slot++)
        for (int chain = 0; chain < surface.is.chains; chain++) {
            int row = chain * training.laps + slot / training.period % training.laps;
            link_put(&(uint16_t){(uint16_t)(row % (int)count)}, sizeof(uint16_t));
        }
    link_end();
}

static const char *on_train(struct packet *packet) {
    struct train_head *is = &training.is;
    has_trained = false;
    if (!knows_surface) return "train came before surface";
    if (!link_take(packet, is, sizeof *is)) return WRONG_LENGTH;
    if (!within(is->antennas[0], 1, MAX_ANTENNAS) || !within(is->antennas[1], 1, MAX_ANTENNAS))
        return "a UE's antennas pass MAX_ANTENNAS";
    if (is->sender > 1) return "the sender is neither UE";
    if (is->slots > MAX_SLOTS || is->slots * surface.is.chains > MAX_SAMPLES)
        return "the slots pass MAX_SLOTS or MAX_SAMPLES";
    training.period = is->antennas[0] + is->antennas[1];
    training.laps = (int)is->slots / training.period;
    training.rows = training.laps * surface.is.chains;
    if (!is->orthogonal || training.laps < 2) return "this firmware needs two periods or more of orthogonal pilots";
    if (training.rows > MAX_ROWS || training.rows * surface.group > MAX_PATTERN)
        return "the profiles pass MAX_ROWS or MAX_PATTERN";
    if (!take_complex(packet, training.pilots, (int)is->slots * training.period) ||
        !take_complex(packet, training.direct, is->antennas[0] * is->antennas[1]) || packet->size)
        return WRONG_LENGTH;
    has_trained = true;
    choose_profiles();
    send_profiles();
    return NULL;
}

/* A code c stands for (c + ½) · step, and each burst of slots has a step of its own. */
static bool take_samples(struct packet *packet, cfloat *samples) {
    static float steps[MAX_SLOTS];
    uint32_t burst_slots, slots = training.is.slots;
    if (!link_take(packet, &burst_slots, sizeof burst_slots) || !burst_slots) return false;
    if (!link_take(packet, steps, ((slots - 1) / burst_slots + 1) * sizeof *steps)) return false;
    for (uint32_t slot = 0; slot < slots; slot++)
        for (int chain = 0; chain < surface.is.chains; chain++) {
            int32_t code[2];
            if (!link_take(packet, code, sizeof code)) return false;
            *samples++ = steps[slot / burst_slots] * cartesian((float)code[0] + 0.5f, (float)code[1] + 0.5f);
        }
    return !packet->size;
}

enum { CONVERT, ESTIMATE_CHANNELS, OPTIMIZE, STAGE_COUNT };

/* Optional: it lets `risemu profile` show where the time goes. */
static void send_stages(const uint64_t ends[STAGE_COUNT]) {
    static const char names[STAGE_COUNT][STAGE_NAME_BYTES] = {"convert", "estimate", "optimize"};
    link_begin(STAGES);
    link_put(&(uint32_t){STAGE_COUNT}, sizeof(uint32_t));
    link_put(names, sizeof names);
    for (int stage = 0; stage < STAGE_COUNT; stage++)
        link_put(&(uint64_t){ends[stage] - (stage ? ends[stage - 1] : 0)}, sizeof(uint64_t));
    link_end();
}

static const char *on_samples(struct packet *packet) {
    static cfloat samples[MAX_SAMPLES];
    static struct channel channels[2];
    static uint16_t states[MAX_ELEMENTS];
    if (!has_trained) return "samples came before train";
    has_trained = false;

    uint64_t ends[STAGE_COUNT];
    port_start_timer();
    if (!take_samples(packet, samples)) return WRONG_LENGTH;
    ends[CONVERT] = port_elapsed();
    for (int ue = 0; ue < 2; ue++) estimate_channel(samples, ue, &channels[ue]);
    ends[ESTIMATE_CHANNELS] = port_elapsed();
    choose_states(&channels[training.is.sender], &channels[1 - training.is.sender], states);
    ends[OPTIMIZE] = port_elapsed();

    link_begin(ESTIMATE);
    for (int ue = 0; ue < 2; ue++)
        for (int n = 0; n < surface.elements; n++)
            link_put(channels[ue].h[n], (size_t)channels[ue].antennas * sizeof(cfloat));
    link_end();
    send_stages(ends);
    link_begin(STATES);
    link_put(&ends[STAGE_COUNT - 1], sizeof *ends);
    link_put(states, (size_t)surface.elements * sizeof *states);
    link_end();
    return NULL;
}

static const char *handle(struct packet *packet) {
    if (packet->version != LINK_VERSION) return "this firmware speaks version 1";
    if (packet->too_long) return "the packet passes LINK_CAPACITY";
    switch (packet->type) {
    case SURFACE: return on_surface(packet);
    case TRAIN: return on_train(packet);
    case SAMPLES: return on_samples(packet);
    default: return "the type is unknown";
    }
}

int main(void) {
    for (struct packet packet; link_receive(&packet);) {
        const char *reason = handle(&packet);
        if (reason) {
            link_begin(REFUSAL);
            link_put(reason, strlen(reason));
            link_end();
        }
    }
    return 0;
}

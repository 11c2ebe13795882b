/* What the firmware knows, and its two computations. All memory is static, and these limits size it. */
#ifndef FIRMWARE_H
#define FIRMWARE_H

#include <complex.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    WANTED_SLOTS = 96,
    MAX_SIDE = 32,
    MAX_ELEMENTS = MAX_SIDE * MAX_SIDE,
    MAX_CHAINS = 16,
    MAX_STATES = 256,
    MAX_ANTENNAS = 4, /* of one UE */
    MAX_SLOTS = 256,
    MAX_SAMPLES = 2048,  /* slots times chains */
    MAX_ROWS = 256,      /* measurements: laps of the pilots times chains */
    MAX_PATTERN = 32768, /* rows times the elements on a waveguide */
};

typedef float complex cfloat;

/* The fixed parts of `surface` and `train`, as they are on the link. */
struct surface_head {
    uint16_t ny, nz, chains, waveguides, absorption_states, reflection_states, adc_bits, hermitian;
    float spacing_wavelengths, noise_var, slot_us;
};
struct train_head {
    uint32_t slots, ues[2];
    uint8_t antennas[2], sender, orthogonal;
};
_Static_assert(sizeof(struct surface_head) == 28 && sizeof(struct train_head) == 16, "no padding");

struct surface {
    struct surface_head is;
    int elements, group; /* in all, and on one waveguide */
    cfloat absorption[MAX_STATES], reflection[MAX_STATES], response[MAX_ELEMENTS], chain_gains[MAX_CHAINS];
};

/* Each chain holds a profile for a lap: one period of the pilots, over which they are orthogonal. */
struct training {
    struct train_head is;
    int period, laps, rows;       /* row = chain · laps + lap */
    uint16_t states[2];           /* the two that profiles are written in */
    uint8_t pattern[MAX_PATTERN]; /* [row][element of its waveguide]: which of the two */
    cfloat pilots[MAX_SLOTS * 2 * MAX_ANTENNAS], direct[MAX_ANTENNAS * MAX_ANTENNAS];
};

struct channel {
    int antennas;
    cfloat h[MAX_ELEMENTS][MAX_ANTENNAS];
};

extern struct surface surface;
extern struct training training;

void choose_profiles(void);
/* `samples` is [slot][chain]. */
void estimate_channel(const cfloat *samples, int ue, struct channel *channel);
void choose_states(const struct channel *incoming, const struct channel *outgoing, uint16_t *states);

static inline float power(cfloat x) { return crealf(x) * crealf(x) + cimagf(x) * cimagf(x); }

static inline cfloat cartesian(float real, float imaginary) {
    return (union { float parts[2]; cfloat whole; }){{real, imaginary}}.whole;
}

/* Σ conj(a) · b */
static inline cfloat dot(const cfloat *a, const cfloat *b, int count) {
    cfloat sum = 0;
    for (int i = 0; i < count; i++) sum += conjf(a[i]) * b[i];
    return sum;
}

#endif

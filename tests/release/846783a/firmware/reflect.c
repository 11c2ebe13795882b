/* The reflection states, by element-wise ascent on the rate log det(I + G Gᴴ).
 *
 * Changing an element's response by d adds d·u·vᵀ to the link G, with v its channel from the sender and u that to the
 * receiver. With M = (I + G Gᴴ)⁻¹ and p = G·conj(v), the determinant then grows by the factor
 *
 *     |1 + d·pᴴMu|² + |d|² · uᴴMu · (|v|² − pᴴMp).
 */
#include <math.h>

#include "firmware.h"

enum { MAX_SWEEPS = 4 };
static const float WORTH_A_CHANGE = 1.0001f;

static int senders, receivers; /* antennas */
static cfloat link[MAX_ANTENNAS][MAX_ANTENNAS], inverse[MAX_ANTENNAS][MAX_ANTENNAS]; /* G over the noise, and M */

/* By Gauss-Jordan elimination in place. The matrix is positive definite, and so needs no pivoting. */
static void update_inverse(void) {
    for (int i = 0; i < receivers; i++)
        for (int j = 0; j < receivers; j++) inverse[i][j] = dot(link[j], link[i], senders) + (float)(i == j);
    for (int i = 0; i < receivers; i++) {
        float scale = 1 / crealf(inverse[i][i]);
        inverse[i][i] = 1;
        for (int j = 0; j < receivers; j++) inverse[i][j] *= scale;
        for (int other = 0; other < receivers; other++) {
            if (other == i) continue;
            cfloat factor = inverse[other][i];
            inverse[other][i] = 0;
            for (int j = 0; j < receivers; j++) inverse[other][j] -= factor * inverse[i][j];
        }
    }
}

static void add_to_link(cfloat d, const cfloat *u, const cfloat *v) {
    for (int i = 0; i < receivers; i++)
        for (int k = 0; k < senders; k++) link[i][k] += d * u[i] * v[k];
}

static uint16_t best_state(uint16_t present, const cfloat *u, const cfloat *v) {
    cfloat p[MAX_ANTENNAS];
    for (int i = 0; i < receivers; i++) p[i] = dot(v, link[i], senders);
    cfloat pMu = 0;
    float uMu = 0, pMp = 0;
    for (int i = 0; i < receivers; i++) {
        cfloat Mu = 0, Mp = 0;
        for (int j = 0; j < receivers; j++) Mu += inverse[i][j] * u[j], Mp += inverse[i][j] * p[j];
        pMu += conjf(p[i]) * Mu, uMu += crealf(conjf(u[i]) * Mu), pMp += crealf(conjf(p[i]) * Mp);
    }
    float curvature = uMu * (crealf(dot(v, v, senders)) - pMp), most = WORTH_A_CHANGE;
    uint16_t best = present;
    for (uint16_t state = 0; state < surface.is.reflection_states; state++) {
        cfloat d = surface.reflection[state] - surface.reflection[present];
        float growth = power(1 + d * pMu) + power(d) * curvature;
        if (growth > most) most = growth, best = state;
    }
    return best;
}

/* An element's u, which also carries the link's scale. A dead element's is zero. */
static void to_receiver(const struct channel *outgoing, int n, float scale, cfloat *u) {
    for (int i = 0; i < receivers; i++) {
        cfloat h = surface.is.hermitian ? conjf(outgoing->h[n][i]) : outgoing->h[n][i];
        u[i] = surface.response[n] != 0 ? scale * h : 0;
    }
}

void choose_states(const struct channel *incoming, const struct channel *outgoing, uint16_t *states) {
    senders = incoming->antennas, receivers = outgoing->antennas;
    float scale = 1 / sqrtf(surface.is.noise_var * (float)senders);
    cfloat u[MAX_ANTENNAS];
    for (int i = 0; i < receivers; i++)
        for (int k = 0; k < senders; k++) link[i][k] = scale * training.direct[i * senders + k];
    for (int n = 0; n < surface.elements; n++) {
        to_receiver(outgoing, n, scale, u);
        add_to_link(surface.reflection[states[n] = 0], u, incoming->h[n]);
    }
    update_inverse();

    bool changed = true;
    for (int sweep = 0; changed && sweep < MAX_SWEEPS; sweep++) {
        changed = false;
        for (int n = 0; n < surface.elements; n++) {
            to_receiver(outgoing, n, scale, u);
            uint16_t best = best_state(states[n], u, incoming->h[n]);
            if (best == states[n]) continue;
            add_to_link(surface.reflection[best] - surface.reflection[states[n]], u, incoming->h[n]);
            update_inverse();
            states[n] = best, changed = true;
        }
    }
}

/* The profiles, and a UE's channel by matching pursuit with refinement.
 *
 * A path is a plane wave exp(j(y·iy + z·iz)) over the elements, with one gain for each of the UE's antennas.
 * The measurements that it gives are its atom. The pursuit finds the grid point that best matches what is still
 * unexplained, and then moves every path off the grid by Gauss-Newton steps.
 */
#include <math.h>
#include <string.h>

#include "firmware.h"

enum { MAX_PATHS = 6, OVERSAMPLING = 2, MAX_GRID = OVERSAMPLING * MAX_SIDE };
static const float TWO_PI = 6.2831853f;
static const float NOISE_MARGIN = 1.4f; /* a rest below this many times the noise holds no further path */
static const float NEGLIGIBLE = 0.003f; /* nor does one below this share of the signal */
static const float DAMPING = 0.001f;    /* a single row of elements tells nothing of one direction */

struct path {
    float y, z; /* radians per element */
    cfloat gains[MAX_ANTENNAS], atom[MAX_ROWS];
};

static int antennas;
static cfloat rest[MAX_ANTENNAS][MAX_ROWS]; /* the measurements, less the paths found so far */

/* Random patterns in the two states that lie farthest apart. */
void choose_profiles(void) {
    float widest = -1;
    for (uint16_t a = 0; a < surface.is.absorption_states; a++)
        for (uint16_t b = 0; b < a; b++) {
            float distance = power(surface.absorption[a] - surface.absorption[b]);
            if (distance > widest) widest = distance, training.states[0] = a, training.states[1] = b;
        }
    uint32_t random = 1;
    for (int i = 0; i < training.rows * surface.group; i++) {
        random = random * 1664525u + 1013904223u;
        training.pattern[i] = (uint8_t)(random >> 31);
    }
}

static int first_element(int row) { return row / training.laps % surface.is.waveguides * surface.group; }

/* Without its mean over the laps, a chain's output depends on the difference of the two states alone. */
static void remove_means(cfloat *rows) {
    for (cfloat *chain = rows; chain < rows + training.rows; chain += training.laps) {
        cfloat sum = 0;
        for (int lap = 0; lap < training.laps; lap++) sum += chain[lap];
        for (int lap = 0; lap < training.laps; lap++) chain[lap] -= sum * (1 / (float)training.laps);
    }
}

/* Part the antennas by their pilots, into `rest`. Returns the energy that noise alone would leave there. */
static float despread(const cfloat *samples, int first_antenna) {
    cfloat contrast = surface.absorption[training.states[1]] - surface.absorption[training.states[0]];
    float noise = 0;
    for (int k = 0; k < antennas; k++) {
        const cfloat *pilots = training.pilots + first_antenna + k;
        float lap_energy = (float)training.period * power(*pilots);
        for (int chain = 0; chain < surface.is.chains; chain++) {
            cfloat scale = 1 / (contrast * surface.chain_gains[chain] * lap_energy);
            for (int lap = 0; lap < training.laps; lap++) {
                cfloat sum = 0;
                for (int slot = lap * training.period; slot < (lap + 1) * training.period; slot++)
                    sum += samples[slot * surface.is.chains + chain] * conjf(pilots[slot * training.period]);
                rest[k][chain * training.laps + lap] = sum * scale;
            }
            noise += (float)(training.laps - 1) * surface.is.noise_var * power(scale * lap_energy) / lap_energy;
        }
        remove_means(rest[k]);
    }
    return noise;
}

static void ramp(float step, int count, cfloat *values) {
    cfloat turn = cartesian(cosf(step), sinf(step));
    values[0] = 1;
    for (int i = 1; i < count; i++) values[i] = values[i - 1] * turn;
}

/* The path's atom, and its derivatives by y and z over j. */
static void sense(struct path *path, cfloat *by_y, cfloat *by_z) {
    static struct { cfloat plain, by_y, by_z; } field[MAX_ELEMENTS];
    cfloat along_y[MAX_SIDE], along_z[MAX_SIDE];
    ramp(path->y, surface.is.ny, along_y);
    ramp(path->z, surface.is.nz, along_z);
    for (int iy = 0, n = 0; iy < surface.is.ny; iy++)
        for (int iz = 0; iz < surface.is.nz; iz++, n++) {
            field[n].plain = surface.response[n] * along_y[iy] * along_z[iz];
            field[n].by_y = field[n].plain * (float)iy;
            field[n].by_z = field[n].plain * (float)iz;
        }
    const uint8_t *on = training.pattern;
    for (int row = 0; row < training.rows; row++) {
        cfloat sum = 0, sum_y = 0, sum_z = 0;
        for (int n = first_element(row), end = n + surface.group; n < end; n++)
            if (*on++) sum += field[n].plain, sum_y += field[n].by_y, sum_z += field[n].by_z;
        path->atom[row] = sum, by_y[row] = sum_y, by_z[row] = sum_z;
    }
    remove_means(path->atom);
    remove_means(by_y);
    remove_means(by_z);
}

/* target += factor · source, over all rows. */
static void add(cfloat *target, cfloat factor, const cfloat *source) {
    for (int row = 0; row < training.rows; row++) target[row] += factor * source[row];
}

/* Takes from `target` all that is like the atom, and returns how much that was. */
static cfloat project_out(cfloat *target, const cfloat *atom, float atom_energy) {
    cfloat share = dot(atom, target, training.rows) * (atom_energy > 0 ? 1 / atom_energy : 0);
    add(target, -share, atom);
    return share;
}

static float energy(const cfloat *rows) { return crealf(dot(rows, rows, training.rows)); }

static float clamp(float value, float limit) { return value > limit ? limit : value > -limit ? value : -limit; }

/* Fit the path's gains anew, and with `move`, take one Gauss-Newton step in its direction. */
static void refine(struct path *path, bool move) {
    static cfloat by_y[MAX_ROWS], by_z[MAX_ROWS];
    for (int k = 0; k < antennas; k++) add(rest[k], path->gains[k], path->atom);
    sense(path, by_y, by_z);
    float atom_energy = energy(path->atom), gain_energy = 0, slope_y = 0, slope_z = 0;
    for (int k = 0; k < antennas; k++) {
        cfloat gain = path->gains[k] = project_out(rest[k], path->atom, atom_energy);
        gain_energy += power(gain);
        slope_y += cimagf(conjf(gain) * dot(by_y, rest[k], training.rows));
        slope_z += cimagf(conjf(gain) * dot(by_z, rest[k], training.rows));
    }
    if (!move || !(gain_energy > 0)) return;

    project_out(by_y, path->atom, atom_energy);
    project_out(by_z, path->atom, atom_energy);
    float yy = energy(by_y) / atom_energy + DAMPING, zz = energy(by_z) / atom_energy + DAMPING;
    float yz = crealf(dot(by_y, by_z, training.rows)) / atom_energy;
    float divisor = (yy * zz - yz * yz) * gain_energy * atom_energy;
    float step_y = clamp((zz * slope_y - yz * slope_z) / divisor, TWO_PI / 4 / surface.is.ny);
    float step_z = clamp((yy * slope_z - yz * slope_y) / divisor, TWO_PI / 4 / surface.is.nz);
    path->y += step_y, path->z += step_z;

    /* The atom follows to first order, so that the next path is not fitted to this one's error. */
    for (int k = 0; k < antennas; k++) add(rest[k], path->gains[k], path->atom);
    add(path->atom, cartesian(0, step_y), by_y);
    add(path->atom, cartesian(0, step_z), by_z);
    atom_energy = energy(path->atom);
    for (int k = 0; k < antennas; k++) path->gains[k] = project_out(rest[k], path->atom, atom_energy);
}

/* The grid point whose atom is most like `rows`: back to the elements, then a DFT along each axis. */
static void search(const cfloat *rows, struct path *path) {
    static cfloat field[MAX_ELEMENTS];
    int ny = surface.is.ny, nz = surface.is.nz;
    memset(field, 0, (size_t)surface.elements * sizeof *field);
    const uint8_t *on = training.pattern;
    for (int row = 0; row < training.rows; row++)
        for (int n = first_element(row), end = n + surface.group; n < end; n++)
            if (*on++) field[n] += rows[row];
    for (int n = 0; n < surface.elements; n++) field[n] *= conjf(surface.response[n]);

    cfloat turns_y[MAX_GRID], along_z[MAX_SIDE], column[MAX_SIDE];
    float step_y = TWO_PI / (float)(OVERSAMPLING * ny), step_z = TWO_PI / (float)(OVERSAMPLING * nz), best = -1;
    ramp(-step_y, OVERSAMPLING * ny, turns_y);
    for (int z = 0; z < OVERSAMPLING * nz; z++) {
        ramp(step_z * (float)z, nz, along_z);
        for (int iy = 0; iy < ny; iy++) column[iy] = dot(along_z, field + iy * nz, nz);
        for (int y = 0; y < OVERSAMPLING * ny; y++) {
            cfloat sum = 0; /* by Horner's rule */
            for (int iy = ny; iy--;) sum = sum * turns_y[y] + column[iy];
            if (power(sum) > best) best = power(sum), path->y = step_y * (float)y, path->z = step_z * (float)z;
        }
    }
}

/* The energy of `rest`, and the antenna that has most of it. */
static float unexplained(int *strongest) {
    float total = 0, most = 0;
    for (int k = *strongest = 0; k < antennas; k++) {
        float own = energy(rest[k]);
        if (own > most) most = own, *strongest = k;
        total += own;
    }
    return total;
}

void estimate_channel(const cfloat *samples, int ue, struct channel *channel) {
    static struct path paths[MAX_PATHS];
    int count = 0, strongest;
    channel->antennas = antennas = training.is.antennas[ue];
    float enough = NOISE_MARGIN * despread(samples, ue ? training.is.antennas[0] : 0);
    enough += NEGLIGIBLE * unexplained(&strongest);
    do {
        memset(&paths[count], 0, sizeof *paths);
        search(rest[strongest], &paths[count++]);
        for (int p = count; p--;) refine(&paths[p], true);
    } while (count < MAX_PATHS && unexplained(&strongest) > enough);

    memset(channel->h, 0, (size_t)surface.elements * sizeof *channel->h);
    for (struct path *path = paths; path < paths + count; path++) {
        cfloat along_y[MAX_SIDE], along_z[MAX_SIDE];
        refine(path, false);
        ramp(path->y, surface.is.ny, along_y);
        ramp(path->z, surface.is.nz, along_z);
        for (int iy = 0, n = 0; iy < surface.is.ny; iy++)
            for (int iz = 0; iz < surface.is.nz; iz++, n++)
                for (int k = 0; k < antennas; k++) channel->h[n][k] += along_y[iy] * along_z[iz] * path->gains[k];
    }
}

/* A small firmware to try the bench on. It is an example of the wiring, and not a way to measure blood pressure.
 *
 * It takes a line for each sample, like "ppg:101234,ecg:-56" or "!" when a lead is off, and cuff readings like
 * "CAL 40000 121 79". Each second it prints a line like "BP,41000,121,79,OK". Its pressure is the last cuff reading,
 * moved a little with the pulse rate. It gives none unless the last seconds of the PPG repeat as a pulse does.
 *
 * Only main() is for the host. On a board, call on_line() with each line from the UART, and send printf() there.
 */
#include <stdint.h>
#include <stdio.h>

enum {
    RATE_HZ = 125,
    WINDOW = 4 * RATE_HZ,
    SHORTEST_BEAT = RATE_HZ * 60 / 180,
    LONGEST_BEAT = RATE_HZ * 60 / 40,
    MOST_DAMAGE = 25,
    SLOPE_SPAN = 8,     /* A slope over this many samples keeps the pulse, and loses the slow drift. */
    LARGEST_STEP = 5000 /* A sample that jumps further than this was damaged on the line. */
};

static int32_t ppg[WINDOW]; /* A ring of the newest samples. */
static uint32_t samples, attached_samples;
static int damage; /* It rises with each sample that jumps, and falls with each other. */
static int cuff_sbp_mmhg, cuff_dbp_mmhg, cuff_pulse_bpm;

static int64_t sample_at(int place) { return ppg[(samples + (uint32_t)place) % WINDOW]; }

static int64_t slope_at(int place) { return sample_at(place + SLOPE_SPAN) - sample_at(place); }

/* Mains hum changes as much from one sample to the next as a pulse does over the whole span of a slope. */
static int is_noisy(void) {
    int64_t steps = 0, slopes = 0;
    for (int i = 0; i < WINDOW - SLOPE_SPAN; i++) {
        int64_t step = sample_at(i + 1) - sample_at(i);
        steps += step * step;
        slopes += slope_at(i) * slope_at(i);
    }
    return steps > slopes;
}

/* The pulse rate, from the shortest lag at which the slopes repeat well. It is 0 if there is no such lag. */
static int find_pulse_bpm(void) {
    int best_lag = 0;
    int64_t best_percent = 75;
    for (int lag = SHORTEST_BEAT; lag <= LONGEST_BEAT && (!best_lag || lag < best_lag * 3 / 2); lag++) {
        int64_t product = 0, power = 1;
        for (int i = 0; i < WINDOW - SLOPE_SPAN - lag; i++) {
            int64_t early = slope_at(i), late = slope_at(i + lag);
            product += 2 * early * late;
            power += early * early + late * late;
        }
        if (100 * product / power > best_percent) {
            best_percent = 100 * product / power;
            best_lag = lag;
        }
    }
    return best_lag ? 60 * RATE_HZ / best_lag : 0;
}

static void report(void) {
    unsigned long t_ms = samples / RATE_HZ * 1000UL;
    int pulse_bpm = 0;
    if (attached_samples < WINDOW) {
        printf("BP,%lu,0,0,NO_CONTACT\r\n", t_ms);
    } else if (is_noisy() || !(pulse_bpm = find_pulse_bpm())) {
        printf("BP,%lu,0,0,NO_PULSE\r\n", t_ms);
    } else if (!cuff_sbp_mmhg) {
        printf("BP,%lu,0,0,NO_CUFF\r\n", t_ms);
    } else {
        if (!cuff_pulse_bpm) cuff_pulse_bpm = pulse_bpm;
        int rise_bpm = pulse_bpm - cuff_pulse_bpm;
        printf("BP,%lu,%d,%d,OK\r\n", t_ms, cuff_sbp_mmhg + rise_bpm / 3, cuff_dbp_mmhg + rise_bpm / 5);
    }
}

static void on_sample(long counts, int is_attached) {
    long last = (long)sample_at(WINDOW - 1);
    int jumps = counts > last + LARGEST_STEP || counts < last - LARGEST_STEP;
    damage = jumps ? damage + 5 : damage - (damage > 0);
    if (damage > MOST_DAMAGE) { /* So many jumps are in the signal itself, and the window starts again. */
        damage = 0;
        is_attached = 0;
    }
    ppg[samples++ % WINDOW] = (int32_t)(jumps && attached_samples ? last : counts);
    attached_samples = is_attached ? attached_samples + 1 : 0;
    if (samples % RATE_HZ == 0) report();
}

static void on_line(const char *line) {
    long counts;
    int sbp_mmhg, dbp_mmhg;
    if (sscanf(line, "ppg:%7ld", &counts) == 1) {
        on_sample(counts, 1);
    } else if (line[0] == '!') {
        on_sample(0, 0);
    } else if (sscanf(line, "CAL %*d %3d %3d", &sbp_mmhg, &dbp_mmhg) == 2) {
        cuff_sbp_mmhg = sbp_mmhg;
        cuff_dbp_mmhg = dbp_mmhg;
        cuff_pulse_bpm = 0;
    }
}

int main(void) {
    char line[80];
    while (fgets(line, sizeof line, stdin)) on_line(line);
    return 0;
}

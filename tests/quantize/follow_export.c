/* Follows the steps in sphygmo_model.h from raw counts to a z-scored input, with the exported constants alone.
 * It fails if a step differs from its test vector. For each network it writes the array, and prints the last run. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sphygmo_model.h"

#define MOST 20000
static int32_t sensor[MOST], wave[MOST], band[MOST];

static void expect(int holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "%s differs\n", what);
        exit(1);
    }
}

/* In floating point, so it is near CMSIS-DSP's kernel and not equal to it. */
static void filter(const sphygmo_biquads *f, int32_t *x, int count) {
    for (int s = 0; s < f->stages; s++) {
        const int32_t *c = f->coefficients_q31 + 5 * s;
        double x1 = 0, x2 = 0, y1 = 0, y2 = 0;
        for (int n = 0; n < count; n++) {
            double y = ldexp(c[0] * (double)x[n] + c[1] * x1 + c[2] * x2 + c[3] * y1 + c[4] * y2, f->post_shift - 31);
            x2 = x1, x1 = x[n], y2 = y1, y1 = y, x[n] = (int32_t)floor(y);
        }
    }
}

static int32_t tapped(const sphygmo_resampler *r, int row, const int32_t *x, int64_t first) {
    int64_t sum = 1 << 29;
    for (int k = 0; k < r->taps; k++) sum += first + k < 0 ? 0 : (int64_t)r->rows_q30[row * r->taps + k] * x[first + k];
    return (int32_t)(sum >> 30);
}

static void follow_signal(const sphygmo_signal *s, const sphygmo_test_signal *t, int total) {
    for (int n = 0; n < t->count; n++)
        sensor[n] = (t->counts[n] - t->counts[0]) * SPHYGMO_Q31_PER_COUNT * (t->inverted ? -1 : 1);
    filter(&s->notches, sensor, t->count);
    for (int n = 0; n < total; n++) {
        int64_t p = (int64_t)floor((n - s->resampler.delay_samples) * 256.0 * s->sensor_rate_millihz / 125000);
        wave[n] = s->resampler.taps ? tapped(&s->resampler, p & 255, sensor, (p >> 8) - s->resampler.taps / 2 + 1)
                                    : sensor[n];
    }
    memcpy(band, wave, sizeof band);
    filter(&s->band_pass, band, total);
    for (int n = 0; n < SPHYGMO_RATE_HZ; n++) {
        expect(abs(wave[total - SPHYGMO_RATE_HZ + n] - t->unfiltered_q31[n]) <= 3, "the unfiltered signal");
        expect(abs(band[total - SPHYGMO_RATE_HZ + n] - t->band_passed_q31[n]) <= 5, "the band-passed signal");
    }
}

static void follow_window(const sphygmo_window *w, int seconds) {
    const sphygmo_tensor *tensor = &sphygmo_model.networks[0].inputs[w->input];
    int first = seconds * SPHYGMO_RATE_HZ - w->wait_samples - w->span_samples;
    double sum = 0, squares = 0;
    for (int n = 0; n < w->samples; n++) {
        band[n] = w->resampler.taps ? tapped(&w->resampler, w->rows[n], wave, first + w->starts[n]) : wave[first + n];
        sum += band[n], squares += (double)band[n] * band[n];
    }
    double mean = sum / w->samples, sd = sqrt(squares / w->samples - mean * mean);
    for (int n = 0; n < w->samples; n++) {
        double steps = fmax(-128, fmin(127, (band[n] - mean) / sd / tensor->scale + tensor->zero_point));
        expect(fabs(steps - sphygmo_test_vectors.runs[0].inputs[w->input][n]) < 0.52, "an input");
    }
    printf("followed %s\n", tensor->name);
}

static void print_tensors(const char *side, int count, const sphygmo_tensor *tensors, const int16_t *const *values) {
    for (int i = 0; i < count; i++) {
        printf("%s", side);
        for (int n = 0; n < tensors[i].size; n++) printf(" %d", values[i][n]);
        printf("\n");
    }
}

int main(void) {
    const sphygmo_model_data *m = &sphygmo_model;
    const sphygmo_test_data *t = &sphygmo_test_vectors;
    printf("name %s\n", m->name);
    for (int s = 0; s < m->signal_count; s++) {
        follow_signal(&m->signals[s], &t->signals[s], t->seconds * SPHYGMO_RATE_HZ);
        for (const sphygmo_window *w = m->windows; w && w < m->windows + m->window_count; w++)
            if (!strcmp(w->scaling, "z-score") && !strcmp(w->signal, m->signals[s].name))
                follow_window(w, strcmp(w->at, "now") ? t->cuff_second : t->seconds);
    }
    for (const sphygmo_value *v = m->values; v && v < m->values + m->value_count; v++) {
        const sphygmo_tensor *tensor = &m->networks[0].outputs[v->output];
        int steps = t->runs[0].outputs[v->output][v->element] - tensor->zero_point;
        printf("%s %f\n", v->name, v->offset + v->scale * tensor->scale * steps);
    }
    printf("reading %f %f\n", t->sbp_mmhg, t->dbp_mmhg);
    for (int i = 0; i < m->network_count; i++) {
        const sphygmo_network *n = &m->networks[i];
        FILE *file = fopen(n->role, "wb");
        expect((uintptr_t)n->tflite % 16 == 0, "the array's alignment");
        fwrite(n->tflite, 1, n->tflite_bytes, file);
        fclose(file);
        printf("network %s %u\n", n->role, (unsigned)n->arena_bytes);
        print_tensors("in", n->input_count, n->inputs, t->runs[i].inputs);
        print_tensors("out", n->output_count, n->outputs, t->runs[i].outputs);
    }
    return 0;
}

/* A Sphygmo model for firmware, written by `sphygmo export`. It is data, and has no code. Not a medical device.
 *
 * sphygmo_model.c has the networks, their scales and the filters. sphygmo_test_vectors.c has a simulated signal and
 * what each step must make of it; link it only into a test. This header is the same for every model.
 *
 * The steps, for each signal:
 *   1. Subtract the first count from each, and multiply by SPHYGMO_Q31_PER_COUNT. Negate a PPG that falls at systole.
 *   2. Run the mains notches, if there are any.
 *   3. Resample to SPHYGMO_RATE_HZ, if the sensor has another rate. That is the unfiltered signal.
 *   4. Run the band-pass, and then the gain: multiply each second by SPHYGMO_SWING_Q31 over the median of the last 9
 *      swings (the lower of two middle ones), where a swing is the peak-to-peak size of a second and the one before.
 *   5. Cut, resample and scale each window, quantize it into its tensor, and run the network.
 * The quality gate, the beat detectors and the rules of calibration are not exported.
 */
#ifndef SPHYGMO_MODEL_H
#define SPHYGMO_MODEL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SPHYGMO_EXPORT_VERSION 1
#define SPHYGMO_RATE_HZ 125
#define SPHYGMO_Q31_PER_COUNT 16
#define SPHYGMO_SWING_Q31 536870912

/* An input or an output. A stored integer q stands for (q - zero_point) * scale. */
typedef struct {
    const char *name;
    int32_t bits;
    int32_t size; /* how many numbers it has */
    float scale;
    int32_t zero_point;
} sphygmo_tensor;

/* The tensors are in the order of the interpreter's input(i) and output(i). An output "next_x" is fed back as the
 * input "x", through their two scales. */
typedef struct {
    const char *role;
    const unsigned char *tflite; /* for tflite::GetModel; it is aligned to 16 bytes */
    uint32_t tflite_bytes;
    uint32_t arena_bytes;  /* a first guess: other kernels and word sizes need another */
    const char *operators; /* those that the resolver must have */
    int32_t input_count;
    const sphygmo_tensor *inputs;
    int32_t output_count;
    const sphygmo_tensor *outputs;
} sphygmo_network;

/* The arguments of arm_biquad_cas_df1_32x64_init_q31. That kernel wraps, so first clip its input to +-limit_q31. */
typedef struct {
    uint8_t stages;
    const int32_t *coefficients_q31; /* b0, b1, b2, a1, a2 of each stage */
    uint8_t post_shift;
    int32_t limit_q31;
} sphygmo_biquads;

/* An output is the sum of the products of one row of taps and as many inputs, plus 2^29, shifted right by 30. */
typedef struct {
    int32_t taps; /* in a row; 0 if there is nothing to resample */
    const int32_t *rows_q30;
    int32_t delay_samples; /* at SPHYGMO_RATE_HZ */
} sphygmo_resampler;

typedef struct {
    const char *name; /* "ppg" or "ecg" */
    uint32_t sensor_rate_millihz;
    sphygmo_biquads notches;
    /* Output n lies at input p / 256, where p = (n - delay_samples) * sensor_rate_millihz * 256 / 125000, rounded down.
     * It takes row p & 255, and the inputs from (p >> 8) - taps / 2 + 1 on. Inputs before the first are 0. */
    sphygmo_resampler resampler;
    sphygmo_biquads band_pass;
} sphygmo_signal;

/* How an input is made. The words are those of the spec. */
typedef struct {
    int32_t input; /* which of the network's inputs */
    const char *signal, *filter, *scaling, *at, *ends, *form;
    int32_t channels_first; /* 1 if one channel's samples all come before the next one's, and 0 if they alternate */
    int32_t mean_samples;   /* a moving mean before all else: arm_fir_q31, with taps of 0x7FFFFFFF / mean_samples */
    int32_t span_samples;   /* the window is made from this many samples at SPHYGMO_RATE_HZ, */
    int32_t wait_samples;   /* which end this long before the second does */
    int32_t samples;
    sphygmo_resampler resampler; /* sample n takes row rows[n], and the span's samples from starts[n] on */
    const int16_t *rows, *starts;
} sphygmo_window;

/* In mmHg, the value is offset + scale * (what number `element` of that output stands for). For a wave, every number. */
typedef struct {
    const char *name; /* "sbp", "dbp", "map" or "wave" */
    int32_t output, element;
    float scale, offset;
} sphygmo_value;

typedef struct {
    const char *name, *digest;
    const char *settings_json; /* the manifest's settings, which is all there is for a model with code of its own */
    int32_t network_count;
    const sphygmo_network *networks;
    int32_t signal_count;
    const sphygmo_signal *signals;
    /* The rest is for a model that declares its inputs. A reading is the cuff's plus a "change", or else plus what the
     * model gives now less what it gave at the cuff reading. */
    const char *output_kind;
    int32_t runs_per_second;
    int32_t window_count;
    const sphygmo_window *windows;
    int32_t value_count;
    const sphygmo_value *values;
} sphygmo_model_data;

extern const sphygmo_model_data sphygmo_model;

/* One signal: all its raw counts, and the last second after steps 3 and 4. */
typedef struct {
    int32_t inverted, count;
    const int32_t *counts;
    const int32_t *unfiltered_q31, *band_passed_q31, *gained_q31;
} sphygmo_test_signal;

/* The last run of one network: the stored integers of each input and output. Kernels may differ by 3 steps. */
typedef struct {
    const int16_t *const *inputs, *const *outputs;
} sphygmo_test_run;

typedef struct {
    int32_t seconds;
    int32_t cuff_second; /* a cuff reading of 120/80 is taken when this many seconds have passed */
    const sphygmo_test_signal *signals; /* one for each of sphygmo_model.signals */
    const sphygmo_test_run *runs;       /* one for each of sphygmo_model.networks */
    float sbp_mmhg, dbp_mmhg;           /* Sphygmo's last reading, which is smoothed over 8 s; 0 if it gave none */
} sphygmo_test_data;

extern const sphygmo_test_data sphygmo_test_vectors;

#ifdef __cplusplus
}
#endif

#endif

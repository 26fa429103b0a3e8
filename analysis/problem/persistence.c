/* The filter of persistence.py and its adjoint. A row depends on the one before, so NumPy would
   spend as long on this as the kernel does on the whole epidemic. */
#include <math.h>
#include <stdlib.h>

/* What is the same for every parameter set. A gap of 0 begins a series. */
typedef struct { double gap, averaged_out, degrees, log_constant; } Row;

/* The first axis of the inputs and of their slopes, and that of the outputs. */
enum { RESIDUAL, WHITE, SD, CORRELATION, SMOOTHING };
enum { LOG_DENSITY, SURPRISE, VARIANCE, FILLED };

/* One row of one set. `mean` and `spread` are the lasting error's mean and variance after it. */
typedef struct {
    double residual, lag, kept, lasting, white, surprise, variance, mean, spread;
} Step;

#define AT(array, kind) array[((long)(kind) * rows + t) * sets]

/* A residual that is NaN is filled in, from the score that is drawn for it. */
static void forward(int rows, int sets, const Row *row, const double *in, const double *drawn,
                    double *out, Step *steps) {
    for (int t = 0; t < rows; t++) {
        const Step before = steps[t - 1];
        const double gap = row[t].gap, sd = AT(in, SD), correlation = AT(in, CORRELATION);
        Step now = {.residual = AT(in, RESIDUAL)};
        now.lag = gap ? AT(in, SMOOTHING) / gap : 0;
        now.kept = gap == 1 ? correlation : gap ? pow(correlation, gap) : 0;
        now.lasting = sd > 0 && correlation > 0 && correlation < 1
            ? sd * sd / (1 - correlation * correlation) : NAN;
        now.white = AT(in, WHITE) - row[t].averaged_out * sd * sd;
        now.variance =
            now.white + now.lasting + now.kept * now.kept * (before.spread - now.lasting);

        const double expected = now.kept * before.mean, stretch = 1 + now.lag;
        if (drawn && isnan(now.residual)) {
            const double error = expected + AT(drawn, 0) * sqrt(now.variance);
            now.residual = (error + now.lag * before.residual) / stretch;
        }
        const double error = stretch * now.residual - now.lag * before.residual;
        const double white_share = now.white / now.variance;
        now.surprise = error - expected;
        now.mean = error - white_share * now.surprise;
        now.spread = now.white * (1 - white_share);
        steps[t] = now;

        const double squared_score = now.surprise * now.surprise / now.variance;
        AT(out, SURPRISE) = now.surprise / stretch;
        AT(out, VARIANCE) = now.variance / (stretch * stretch);
        AT(out, FILLED) = now.residual;
        AT(out, LOG_DENSITY) = row[t].log_constant - log(AT(out, VARIANCE)) / 2
            - (row[t].degrees + 1) / 2 * log(1 + squared_score / row[t].degrees);
    }
}

/* by_x is the derivative of the whole log density by x. */
static void backward(int rows, int sets, const Row *row, const double *in, const Step *steps,
                     double *slopes) {
    double by_mean = 0, by_spread = 0, by_residual_later = 0;
    for (int t = rows - 1; t >= 0; t--) {
        const Step now = steps[t], before = steps[t - 1];
        const double gap = row[t].gap, sd = AT(in, SD), correlation = AT(in, CORRELATION);
        const double degrees = row[t].degrees, precision = 1 / now.variance;
        const double white_share = now.white * precision;
        const double pull =
            (degrees + 1) * now.surprise / (degrees * now.variance + now.surprise * now.surprise);

        const double by_share = -by_mean * now.surprise - by_spread * now.white;
        const double by_surprise = -pull - by_mean * white_share, by_error = by_mean + by_surprise;
        const double by_variance =
            ((pull * now.surprise - 1) / 2 - by_share * white_share) * precision;
        const double by_white = by_variance + by_spread * (1 - white_share) + by_share * precision;
        const double by_kept =
            2 * by_variance * now.kept * (before.spread - now.lasting) - by_surprise * before.mean;
        const double by_log_sd = 2 * by_variance * (1 - now.kept * now.kept) * now.lasting;
        const double by_lag = by_error * (now.residual - before.residual) + 1 / (1 + now.lag);

        AT(slopes, RESIDUAL) = by_error * (1 + now.lag) + by_residual_later;
        AT(slopes, WHITE) = by_white;
        AT(slopes, SD) = by_log_sd / sd - 2 * row[t].averaged_out * sd * by_white;
        AT(slopes, CORRELATION) = by_log_sd * correlation / (1 - correlation * correlation)
            + by_kept * now.kept * gap / correlation;
        AT(slopes, SMOOTHING) = gap ? by_lag / gap : 0;
        by_residual_later = -by_error * now.lag;
        by_mean = -by_surprise * now.kept;
        by_spread = by_variance * now.kept * now.kept;
    }
}

/* Arrays are [kind, row, set]. `drawn` and `slopes` may be null. */
void filter(int rows, int sets, const Row *row, const double *in, const double *drawn, double *out,
            double *slopes) {
    /* The first is the empty step before the first row. */
    Step *steps = calloc(rows + 1, sizeof(Step));
    for (int set = 0; set < sets; set++) {
        forward(rows, sets, row, in + set, drawn ? drawn + set : 0, out + set, steps + 1);
        if (slopes) backward(rows, sets, row, in + set, steps + 1, slopes + set);
    }
    free(steps);
}

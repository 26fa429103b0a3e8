/* Classical Runge-Kutta steps on LANES parameter sets at once, and their discrete adjoint.
   codegen.py writes the blocks that replace the MODEL line; schedule.py writes the actions. */
#include <string.h>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#include "vectors.h"

typedef double doubles[LANES];

#define INPUTS const real *restrict c, const real *restrict u, const vec *restrict p, \
    const vec *restrict d, const vec *restrict x, const vec *restrict base, real a, \
    vec *restrict out, vec *restrict tape
#define ADJOINT_INPUTS INPUTS, const vec *restrict seed, real weight, \
    vec *restrict p_adjoint, vec *restrict d_adjoint
#define FORWARD(name) static void name(INPUTS)
#define ADJOINT(name) static void name(ADJOINT_INPUTS)

typedef struct {
    void (*forward)(INPUTS);
    void (*adjoint)(ADJOINT_INPUTS);
    int outputs, tape;
} Block;

MODEL

enum { SHARED, DRIVE, INITIAL, OBSERVE, STEER };

/* A step of length h if h > 0, with the table rows of its start, middle and end. Otherwise the
   block is applied once, at the first row. */
typedef struct { double h; int32_t block, rows[3]; } Action;

typedef struct { double time; int64_t column; double lower, upper; } Knot;

/* How far a run has got. */
typedef struct { int actions, outputs, knots, closed_loop; vec *tape; } Progress;

/* The extra element keeps empty arrays legal. */
typedef struct {
    vec y[STATES + 1], stage[3][STATES + 1];
    vec p[SHARED_VALUES + 1], p_adjoint[SHARED_VALUES + 1];
    vec d[DRIVERS + 1], d_adjoint[DRIVERS + 1];
    Progress end;
} Work;

/* native.py owns these arrays, and lists them in the same order. */
typedef struct {
    const real *constants, *table;
    const Action *actions;
    const Knot *knots;
    vec *parameters, *gradient, *values;
    const vec *weights;
    vec *features;
    const doubles *gains, *innovations;
    doubles *logit_weights;
    Work *work;
    vec *tape;
} Job;

int lanes(void) { return LANES; }
int work_vectors(void) { return sizeof(Work) / sizeof(vec); }

/* A strain that dies out ends in subnormal numbers, on which x86 is a hundred times slower. */
#ifdef __SSE2__
#define FLUSH_SUBNORMALS const unsigned modes = _mm_getcsr(); _mm_setcsr(modes | 0x8040)
#define RESTORE_SUBNORMALS _mm_setcsr(modes)
#else
#define FLUSH_SUBNORMALS
#define RESTORE_SUBNORMALS
#endif

/* With the three stage states s, a step ends at this plus h/6 of the fourth slope. It replaces
   s[0]. Working from states and not slopes halves the stores. */
INLINE void combine(Work *w, int n) {
    for (int i = 0; i < n; i++) {
        vec y = w->y[i];
        vec sum = (w->stage[0][i] - y) + (real)2 * (w->stage[1][i] - y) + (w->stage[2][i] - y);
        w->stage[0][i] = y + sum * (real)(1.0 / 3);
    }
}

/* The table and the tape outgrow the cache, and are read in an order that hardware cannot guess. */
INLINE void prefetch(const void *start, int64_t bytes) {
    for (int64_t at = 0; at < bytes; at += 64) __builtin_prefetch((const char *)start + at);
}

#define ROW(row) (job->table + (int64_t)(row) * COLUMNS)

static void share(const Job *job) {
    blocks[SHARED].forward(job->constants, 0, 0, 0, job->parameters, 0, 0, job->work->p, 0);
}

/* Where a knot's parameter lies between its bounds, from 0 to 1. The terms can be large and
   nearly cancel, so they are always added in double precision. */
static double steered_place(const Job *job, int knot, int lane) {
    double logit = job->innovations[knot][lane];
    for (int f = knot * FEATURES; f < (knot + 1) * FEATURES; f++)
        logit += job->gains[f][lane] * job->features[f][lane];
    return 1 / (1 + exp(-logit));
}

/* With `keep`, each block's values go to a new place on the tape; without, they overwrite. */
void forward(const Job *job, int actions, int closed_loop, int keep) {
    FLUSH_SUBNORMALS;
    const real *c = job->constants;
    Work *w = job->work;
    vec *tape = job->tape;
    int driven = -1, outputs = 0, knots = 0;
#define CALL(block, row, x, base, a, out) \
    (block).forward(c, ROW(row), w->p, w->d, x, base, a, out, tape), tape += keep * (block).tape
#define STAGE(row, x, base, a, out) \
    if (driven != (row)) { \
        blocks[DRIVE].forward(c, ROW(driven = (row)), w->p, 0, 0, 0, 0, w->d, 0); \
        prefetch(ROW((row) + 3), COLUMNS * sizeof(real)); \
    } \
    if (keep) prefetch(tape + 4 * block.tape, block.tape * sizeof(vec)); \
    CALL(block, row, x, base, a, out)

    /* A parameter has no effect before its knot, so any ordinary value will do until then. */
    for (const Knot *knot = job->knots; closed_loop && knot < job->knots + KNOTS; knot++)
        job->parameters[knot->column] = broadcast((knot->lower + knot->upper) / 2);
    share(job);
    for (const Action *act = job->actions; act < job->actions + actions; act++) {
        const Block block = blocks[act->block];
        const real h = act->h;
        if (h > 0) {
            STAGE(act->rows[0], w->y, w->y, h / 2, w->stage[0]);
            STAGE(act->rows[1], w->stage[0], w->y, h / 2, w->stage[1]);
            STAGE(act->rows[1], w->stage[1], w->y, h, w->stage[2]);
            combine(w, block.outputs);
            STAGE(act->rows[2], w->stage[2], w->stage[0], h / 6, w->y);
        } else if (act->block == OBSERVE) {
            CALL(block, act->rows[0], w->y, 0, 0, job->values + outputs++ * block.outputs);
        } else if (act->block == STEER) {
            const int k = knots++;
            CALL(block, act->rows[0], w->y, 0, 0, job->features + k * FEATURES);
            if (!closed_loop) continue;
            const Knot knot = job->knots[k];
            for (int lane = 0; lane < LANES; lane++)
                job->parameters[knot.column][lane] =
                    knot.lower + (knot.upper - knot.lower) * steered_place(job, k, lane);
            share(job);
            driven = -1;
        } else {
            CALL(block, act->rows[0], w->y, 0, 0, w->stage[0]);
            memcpy(w->y, w->stage[0], sizeof w->y);
        }
    }
    w->end = (Progress){actions, outputs, knots, closed_loop, tape};
    RESTORE_SUBNORMALS;
}

#if GRADIENTS
/* Passes on what the stages at one row owe to the drivers. */
static void settle(const Job *job, int row) {
    if (row < 0) return;
    Work *w = job->work;
    blocks[DRIVE].adjoint(job->constants, ROW(row), w->p, 0, 0, 0, 0, 0, 0, w->d_adjoint, 1,
                          w->p_adjoint, 0);
    memset(w->d_adjoint, 0, sizeof w->d_adjoint);
}

/* The gradient by the parameters, through all that has been undone so far. */
static void gather(const Job *job) {
    memset(job->gradient, 0, PARAMETERS * sizeof(vec));
    blocks[SHARED].adjoint(job->constants, 0, 0, 0, job->parameters, 0, 0, job->gradient, 0,
                           job->work->p_adjoint, 1, 0, 0);
}

/* Once a knot is reached in reverse, the gradient by its parameter is complete. This adds it to
   the weight of the knot's logit, and gives the features their shares. */
static void unsteer(const Job *job, int k, vec *feature_weights) {
    const Knot knot = job->knots[k];
    gather(job);
    for (int lane = 0; lane < LANES; lane++) {
        const double place = steered_place(job, k, lane);
        const double slope = (knot.upper - knot.lower) * place * (1 - place);
        const double weight = job->logit_weights[k][lane] += slope * job->gradient[knot.column][lane];
        for (int f = 0; f < FEATURES; f++)
            feature_weights[f][lane] = weight * job->gains[k * FEATURES + f][lane];
    }
}

/* Follows a `forward` that kept its tape. The adjoint of a step is the same step with transposed
   Jacobians, taken in reverse; y holds it. */
void backward(const Job *job) {
    FLUSH_SUBNORMALS;
    const real *c = job->constants;
    Work *w = job->work;
    vec *tape = w->end.tape;
    int driven = -1, outputs = w->end.outputs, knots = w->end.knots;
#define UNCALL(block, row, seed, base, a, out, weight) \
    tape -= (block).tape, (block).adjoint(c, ROW(row), w->p, w->d, 0, base, a, out, tape, seed, \
                                          weight, w->p_adjoint, w->d_adjoint)
#define UNSTAGE(row, seed, base, a, out, weight) \
    if (driven != (row)) { \
        settle(job, driven); \
        blocks[DRIVE].forward(c, ROW(driven = (row)), w->p, 0, 0, 0, 0, w->d, 0); \
        prefetch(ROW((row) - 3), COLUMNS * sizeof(real)); \
    } \
    prefetch(tape - 5 * block.tape, block.tape * sizeof(vec)); \
    UNCALL(block, row, seed, base, a, out, weight)

    memset(w->y, 0, sizeof w->y);
    memset(w->p_adjoint, 0, sizeof w->p_adjoint);
    memset(w->d_adjoint, 0, sizeof w->d_adjoint);
    for (const Action *act = job->actions + w->end.actions; act-- > job->actions;) {
        const Block block = blocks[act->block];
        const real h = act->h;
        if (h > 0) {
            UNSTAGE(act->rows[2], w->y, w->y, h / 2, w->stage[0], h / 6);
            UNSTAGE(act->rows[1], w->stage[0], w->y, h / 2, w->stage[1], h / 3);
            UNSTAGE(act->rows[1], w->stage[1], w->y, h, w->stage[2], h / 3);
            combine(w, block.outputs);
            UNSTAGE(act->rows[0], w->stage[2], w->stage[0], h / 6, w->y, h / 6);
        } else if (act->block == OBSERVE) {
            UNCALL(block, act->rows[0], job->weights + --outputs * block.outputs, 0, 0, w->y, 1);
        } else if (act->block == STEER && w->end.closed_loop) {
            vec feature_weights[FEATURES + 1];
            settle(job, driven);
            driven = -1;
            unsteer(job, --knots, feature_weights);
            UNCALL(block, act->rows[0], feature_weights, 0, 0, w->y, 1);
        } else if (act->block == STEER) {
            tape -= block.tape;
        } else {
            memcpy(w->stage[0], w->y, sizeof w->y);
            memset(w->y, 0, sizeof w->y);
            UNCALL(block, act->rows[0], w->stage[0], 0, 0, w->y, 1);
        }
    }
    settle(job, driven);
    gather(job);
    for (int k = 0; w->end.closed_loop && k < KNOTS; k++)
        for (int lane = 0; lane < LANES; lane++)
            job->gradient[job->knots[k].column][lane] = job->logit_weights[k][lane];
    RESTORE_SUBNORMALS;
}
#endif

/* Classical Runge-Kutta steps on LANES parameter sets at once, and their discrete adjoint.
   codegen.py writes the blocks that replace the MODEL line; schedule.py writes the actions. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define spread(scalar) ((scalar) - (vec){0})
#define EACH_LANE(name, call) \
    static vec name { vec r; for (int i = 0; i < LANES; i++) r[i] = call; return r; }

EACH_LANE(v_exp(vec x), exp(x[i]))
EACH_LANE(v_log(vec x), log(x[i]))
EACH_LANE(v_sin(vec x), sin(x[i]))
EACH_LANE(v_cos(vec x), cos(x[i]))
EACH_LANE(v_pow(vec x, vec y), pow(x[i], y[i]))
EACH_LANE(v_tanh(vec x), fabs(x[i]) > 20 ? copysign(1, x[i]) : tanh(x[i]))
INLINE vec pick(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec v_inverse(vec x) { return 1 / x; }
INLINE vec v_min(vec x, vec y) { return pick((mask)(x <= y) | (mask)(x != x), x, y); }
INLINE vec v_max(vec x, vec y) { return pick((mask)(x >= y) | (mask)(x != x), x, y); }
INLINE vec v_at_most(vec x, vec y) { return pick((mask)(x <= y), spread(1.0), spread(0.0)); }
INLINE vec v_choose(vec c, vec yes, vec no) { return pick((mask)(c != 0), yes, no); }

#define INPUTS const double *restrict c, const double *restrict u, const vec *restrict p, \
    const vec *restrict d, const vec *restrict x, const vec *restrict base, double a, \
    vec *restrict out, vec *restrict tape
#define ADJOINT_INPUTS INPUTS, const vec *restrict seed, double weight, \
    vec *restrict p_adjoint, vec *restrict d_adjoint
#define FORWARD(name) static void name(INPUTS)
#define ADJOINT(name) static void name(ADJOINT_INPUTS)

typedef struct {
    void (*forward)(INPUTS);
    void (*adjoint)(ADJOINT_INPUTS);
    int outputs, tape;
} Block;

MODEL

enum { SHARED, DRIVE, INITIAL, OBSERVE };

/* A step of length h if h > 0, with the table rows of its start, middle and end. Otherwise the
   block is applied once, at the first row. */
typedef struct { double h; int32_t block, rows[3]; } Action;

typedef struct {
    const double *constants, *table;
    const Action *actions;
    int64_t count;
} Schedule;

/* The extra element keeps empty arrays legal. */
typedef struct {
    vec y[STATES + 1], stage[3][STATES + 1];
    vec p[SHARED_VALUES + 1], p_adjoint[SHARED_VALUES + 1];
    vec d[DRIVERS + 1], d_adjoint[DRIVERS + 1];
} Work;

int64_t work_bytes(void) { return sizeof(Work); }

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
        vec sum = (w->stage[0][i] - y) + 2 * (w->stage[1][i] - y) + (w->stage[2][i] - y);
        w->stage[0][i] = y + sum * (1.0 / 3);
    }
}

/* The table and the tape outgrow the cache, and are read in an order that hardware cannot guess. */
INLINE void prefetch(const void *start, int64_t bytes) {
    for (int64_t at = 0; at < bytes; at += 64) __builtin_prefetch((const char *)start + at);
}

#define ROW(row) (schedule->table + (int64_t)(row) * COLUMNS)

/* With `keep`, each block's values go to a new place on the tape; without, they overwrite. */
void forward(const Schedule *schedule, const vec *parameters, vec *values, Work *w, vec *tape,
             int keep) {
    FLUSH_SUBNORMALS;
    const double *c = schedule->constants;
    int driven = -1;
#define CALL(block, row, x, base, a, out) \
    (block).forward(c, ROW(row), w->p, w->d, x, base, a, out, tape), tape += keep * (block).tape
#define STAGE(row, x, base, a, out) \
    if (driven != (row)) blocks[DRIVE].forward(c, ROW(driven = (row)), w->p, 0, 0, 0, 0, w->d, 0); \
    prefetch(ROW((row) + 3), COLUMNS * sizeof(double)); \
    prefetch(tape + 4 * block.tape, keep * block.tape * sizeof(vec)); \
    CALL(block, row, x, base, a, out)

    blocks[SHARED].forward(c, 0, 0, 0, parameters, 0, 0, w->p, 0);
    for (const Action *act = schedule->actions; act < schedule->actions + schedule->count; act++) {
        const Block block = blocks[act->block];
        const double h = act->h;
        if (h > 0) {
            STAGE(act->rows[0], w->y, w->y, h / 2, w->stage[0]);
            STAGE(act->rows[1], w->stage[0], w->y, h / 2, w->stage[1]);
            STAGE(act->rows[1], w->stage[1], w->y, h, w->stage[2]);
            combine(w, block.outputs);
            STAGE(act->rows[2], w->stage[2], w->stage[0], h / 6, w->y);
        } else if (act->block == OBSERVE) {
            CALL(block, act->rows[0], w->y, 0, 0, values);
            values += block.outputs;
        } else {
            CALL(block, act->rows[0], w->y, 0, 0, w->stage[0]);
            memcpy(w->y, w->stage[0], sizeof w->y);
        }
    }
    RESTORE_SUBNORMALS;
}

#if GRADIENTS
/* Passes on what the stages at one row owe to the drivers. */
static void settle(const Schedule *schedule, Work *w, int row) {
    if (row < 0) return;
    blocks[DRIVE].adjoint(schedule->constants, ROW(row), w->p, 0, 0, 0, 0, 0, 0, w->d_adjoint, 1,
                          w->p_adjoint, 0);
    memset(w->d_adjoint, 0, sizeof w->d_adjoint);
}

/* Follows a `forward` that kept its tape. `weights` and `tape` point just past their ends. The
   adjoint of a step is the same step with transposed Jacobians, taken in reverse; y holds it. */
void backward(const Schedule *schedule, const vec *parameters, const vec *weights, Work *w,
              vec *tape, vec *gradient) {
    FLUSH_SUBNORMALS;
    const double *c = schedule->constants;
    int driven = -1;
#define UNCALL(block, row, seed, base, a, out, weight) \
    tape -= (block).tape, (block).adjoint(c, ROW(row), w->p, w->d, 0, base, a, out, tape, seed, \
                                          weight, w->p_adjoint, w->d_adjoint)
#define UNSTAGE(row, seed, base, a, out, weight) \
    if (driven != (row)) { \
        settle(schedule, w, driven); \
        blocks[DRIVE].forward(c, ROW(driven = (row)), w->p, 0, 0, 0, 0, w->d, 0); \
    } \
    prefetch(ROW((row) - 3), COLUMNS * sizeof(double)); \
    prefetch(tape - 5 * block.tape, block.tape * sizeof(vec)); \
    UNCALL(block, row, seed, base, a, out, weight)

    memset(w->y, 0, sizeof w->y);
    memset(w->p_adjoint, 0, sizeof w->p_adjoint);
    memset(w->d_adjoint, 0, sizeof w->d_adjoint);
    for (const Action *act = schedule->actions + schedule->count; act-- > schedule->actions;) {
        const Block block = blocks[act->block];
        const double h = act->h;
        if (h > 0) {
            UNSTAGE(act->rows[2], w->y, w->y, h / 2, w->stage[0], h / 6);
            UNSTAGE(act->rows[1], w->stage[0], w->y, h / 2, w->stage[1], h / 3);
            UNSTAGE(act->rows[1], w->stage[1], w->y, h, w->stage[2], h / 3);
            combine(w, block.outputs);
            UNSTAGE(act->rows[0], w->stage[2], w->stage[0], h / 6, w->y, h / 6);
        } else if (act->block == OBSERVE) {
            weights -= block.outputs;
            UNCALL(block, act->rows[0], weights, 0, 0, w->y, 1);
        } else {
            memcpy(w->stage[0], w->y, sizeof w->y);
            memset(w->y, 0, sizeof w->y);
            UNCALL(block, act->rows[0], w->stage[0], 0, 0, w->y, 1);
        }
    }
    settle(schedule, w, driven);
    memset(gradient, 0, PARAMETERS * sizeof(vec));
    blocks[SHARED].adjoint(c, 0, 0, 0, parameters, 0, 0, gradient, 0, w->p_adjoint, 1, 0, 0);
    RESTORE_SUBNORMALS;
}
#endif

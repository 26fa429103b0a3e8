/* Arithmetic on LANES numbers at once, in the vector extensions of GCC and Clang. */
#include <float.h>
#include <math.h>
#include <stdint.h>

#if SINGLE
typedef float real;
typedef int32_t integer;
#define FLOATS(name) FLT_##name
enum { EXP_TERMS = 7, LOG_TERMS = 5 };
#else
typedef double real;
typedef int64_t integer;
#define FLOATS(name) DBL_##name
enum { EXP_TERMS = 13, LOG_TERMS = 11 };
#endif
typedef real vec __attribute__((vector_size(sizeof(real) * LANES)));
typedef integer mask __attribute__((vector_size(sizeof(real) * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define broadcast(scalar) ((real)(scalar) - (vec){0})
#define EACH_LANE(name, call) \
    static vec name { vec r; for (int i = 0; i < LANES; i++) r[i] = call; return r; }

EACH_LANE(v_sin(vec x), sin(x[i]))
EACH_LANE(v_cos(vec x), cos(x[i]))
EACH_LANE(v_pow(vec x, vec y), pow(x[i], y[i]))
EACH_LANE(v_tanh(vec x), fabs(x[i]) > 20 ? copysign(1, x[i]) : tanh(x[i]))
INLINE vec pick(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec v_inverse(vec x) { return broadcast(1) / x; }
INLINE vec v_min(vec x, vec y) { return pick((mask)(x <= y) | (mask)(x != x), x, y); }
INLINE vec v_max(vec x, vec y) { return pick((mask)(x >= y) | (mask)(x != x), x, y); }
INLINE vec v_cap(vec x, vec most) { return pick((mask)(x > most), most, x); }
INLINE vec v_if_uncapped(vec x, vec most, vec y) { return (vec)((mask)(x <= most) & (mask)y); }
INLINE vec truth(mask m) { return pick(m, broadcast(1.0), broadcast(0.0)); }
INLINE vec v_at_most(vec x, vec y) { return truth((mask)(x <= y)); }
INLINE vec v_less(vec x, vec y) { return truth((mask)(x < y)); }
INLINE vec v_equal(vec x, vec y) { return truth((mask)(x == y)); }
INLINE vec v_not(vec x) { return v_equal(x, broadcast(0)); }
INLINE vec v_choose(vec c, vec yes, vec no) { return pick((mask)(c != broadcast(0)), yes, no); }

#if SINGLE && !GRADIENTS
/* This build reports curves. The series below can be out in their last digit, and stored results
   would then no longer repeat exactly. */
EACH_LANE(v_exp(vec x), exp(x[i]))
EACH_LANE(v_log(vec x), log(x[i]))
#else
/* The C library takes one lane at a time, which would cost a fifth of a gradient. These two split
   off a power of two and sum a series for the rest, after Cody and Waite (1980). */
enum { MANTISSA_BITS = FLOATS(MANT_DIG) - 1 };
/* ln 2 in two parts. The first has so few bits that its multiples are exact. */
#define LN2_HIGH ((real)0.693359375)
#define LN2_LOW ((real)-2.121944400546905827679e-4)

INLINE vec v_exp(vec x) {
    /* Adding this number rounds to a whole one, which then fills the lowest bits. */
    const vec rounder = broadcast(1.5 / FLOATS(EPSILON));
    const vec rounded = x * (real)M_LOG2E + rounder, power = rounded - rounder;
    const vec rest = x - power * LN2_HIGH - power * LN2_LOW;
    vec sum = broadcast(1);
#pragma GCC unroll 16
    for (int n = EXP_TERMS; n > 0; n--) sum = 1 + rest * (real)(1.0 / n) * sum;
    const vec result = (vec)((mask)sum + ((mask)rounded << MANTISSA_BITS));
    const mask vanishes = (mask)(power < FLOATS(MIN_EXP));
    const vec otherwise = pick(vanishes, broadcast(0), x * (real)INFINITY);
    return pick((mask)(power < FLOATS(MAX_EXP)) & ~vanishes, result, otherwise);
}

INLINE vec v_log(vec x) {
    const mask exponent = ((mask)x - (mask)broadcast(M_SQRT1_2)) >> MANTISSA_BITS;
    const vec rest = (vec)((mask)x - (exponent << MANTISSA_BITS));
    const vec power = __builtin_convertvector(exponent, vec), ratio = (rest - 1) / (rest + 1);
    vec sum = broadcast(0);
#pragma GCC unroll 16
    for (int n = 2 * LOG_TERMS - 1; n > 0; n -= 2) sum = (real)(2.0 / n) + ratio * ratio * sum;
    const vec result = power * LN2_HIGH + (power * LN2_LOW + ratio * sum);
    const vec small = pick((mask)(x < 0), broadcast(NAN), broadcast(-INFINITY));
    return pick((mask)(x < FLOATS(MIN)), small, pick((mask)(x <= FLOATS(MAX)), result, x));
}
#endif

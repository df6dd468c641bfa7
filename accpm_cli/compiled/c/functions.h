/* The gates' functions, as in maths/functions.py. The common ones in networks run across the lanes,
 * and lose a few units in the last place. The others are the C library's. */

double sin(double), cos(double), acos(double), atan(double), erf(double);

/* In the order of KINDS in model/layout.py. */
enum { KINKS, PRODUCT, TANH, SOFTPLUS, SOFTSIGN, ELU, ERF, ATAN, SIN, COS, SINC, EXP, SQUARE, LOG,
       SQRT, SQRT_OF_POSITIVE, RECIPROCAL, STEP, SIGN, FLOOR };

static V each(double (*function)(double), V a) {
    FOR(lane, LANES) a[lane] = function(a[lane]);
    return a;
}

INLINE V power_of_two(V k) { return (V)((Mask)(k + (0x1p52 + 1023)) << 52); }

/* exp(a) = 2^k (1 + the result), for |a| < 800. */
INLINE V reduced_exp(V a, V *k) {
    *k = __builtin_elementwise_roundeven(a * 1.4426950408889634);
    V r = a - *k * 0x1.62e42feep-1 - *k * 0x1.a39ef35793c76p-33, sum = 1.0 / 6227020800;
    double factorial = 479001600;
#pragma unroll
    for (int term = 12; term > 1; term--) sum = sum * r + 1 / factorial, factorial /= term;
    return sum * r * r + r;
}

static V exp_of(V a) {
    V k, rest = reduced_exp(min(max(a, -790), 790), &k), half = floor(k / 2);
    return (1 + rest) * power_of_two(half) * power_of_two(k - half);
}

/* exp(a) - 1, for a <= 0. */
INLINE V falling_exp(V a) {
    V k, rest = reduced_exp(max(a, -80), &k), scale = power_of_two(k);
    return scale * rest + (scale - 1);
}

INLINE V tanh_of(V a) {
    V e = falling_exp(-2 * abs(a)), size = e / (e + 2);
    return a < 0 ? size : -size;
}

INLINE V log_of(V a) {
    Mask small = a < 0x1p-1000;
    V scaled = small ? a * 0x1p100 : a;
    Mask k = ((Mask)scaled - (Mask)(V)0.7071067811865476) >> 52;
    V m = (V)((Mask)scaled - (k << 52)), s = (m - 1) / (m + 1), z = s * s, sum = 1.0 / 21;
#pragma unroll
    for (int term = 19; term > 0; term -= 2) sum = sum * z + 1.0 / term;
    V found = (__builtin_convertvector(k, V) - 100 * one_if(small)) * 0.6931471805599453 + 2 * s * sum;
    return (a > 0) & (a < INF) ? found : a == 0 ? -INF : a > 0 ? a : NAN;
}

static V softplus_of(V a) {
    V e = exp_of(-abs(a)), sum = 1 + e;
    return max(a, 0) + (sum == 1 ? e : log_of(sum) * e / (sum - 1));
}

INLINE V curve(Int kind, V a) {
    switch (kind) {
    case TANH: return tanh_of(a);
    case SOFTPLUS: return softplus_of(a);
    case SOFTSIGN: return a / (1 + abs(a));
    case ELU: return max(a, 0) + falling_exp(min(a, 0));
    case ERF: return each(erf, a);
    case ATAN: return each(atan, a);
    case SIN: return each(sin, a);
    case COS: return each(cos, a);
    case SINC: return a == 0 ? 1 : each(sin, a) / a;
    case EXP: return exp_of(a);
    case SQUARE: return a * a;
    case LOG: return log_of(a);
    case SQRT: return root(a);
    case SQRT_OF_POSITIVE: return root(max(a, 0));
    case RECIPROCAL: return 1 / a;
    case STEP: return max(sign(a), 0);
    case SIGN: return sign(a);
    default: return floor(a);
    }
}

INLINE V next_after(V start, V a) { return a + 2 * PI * ceil((start - a) / (2 * PI)); }

/* The points where the function has this slope, and how many there are. An odd one gives only one of
 * each pair. */
INLINE Int turning(Int kind, V s, V start, V *points) {
    const double erf_slope = 1.1283791670955126;
    switch (kind) {
    case TANH: points[0] = log_of((1 + root(1 - s)) / root(s)); return 1;
    case SOFTPLUS: points[0] = log_of(s / (1 - s)); return 1;
    case SOFTSIGN: points[0] = 1 / root(s) - 1; return 1;
    case ERF: points[0] = root(log_of(erf_slope) - log_of(s)); return 1;
    case ATAN: points[0] = root(1 - s) / root(s); return 1;
    case SIN:
    case COS: {
        V angle = each(acos, s), phase = kind == SIN ? 0 : -PI / 2;
        points[0] = next_after(start, phase - angle), points[1] = next_after(start, phase + angle);
        return 2;
    }
    case ELU:
    case EXP: points[0] = log_of(s); return 1;
    case SQUARE: points[0] = s / 2; return 1;
    case LOG: points[0] = 1 / s; return 1;
    case SQRT:
    case SQRT_OF_POSITIVE: points[0] = (0.5 / s) * (0.5 / s), points[1] = 0; return 1 + (kind != SQRT);
    case RECIPROCAL: points[0] = 1 / root(-s); return 1;
    default: return 0;
    }
}

INLINE Int is_odd(Int kind) {
    return kind == TANH || kind == SOFTSIGN || kind == ERF || kind == ATAN || kind == RECIPROCAL;
}

/* The band of each kind of gate, as in verifiers/boxes/bands.py. */

typedef struct { V middle, radius, size, reach; } Input;
typedef struct { V slope, offset, width, noise; } Band;
/* The generators whose e keeps to the unit ball, as columns of a form. */
typedef struct { Int first, last; } Ball;

INLINE Input input_of(const V *A, Int columns, V error, V reach, double gamma, Ball ball) {
    V radius = size_of(A + 1, columns - 1) + error, size = abs(A[0]) + radius;
    if (ball.first < ball.last) {
        const V *part = A + ball.first;
        Int count = ball.last - ball.first;
        radius -= max(size_of(part, count) - (root(dot(part, part, count)) + TINY), 0);
    }
    return (Input){A[0], radius + gamma * size, size, reach};
}

INLINE Band of_kink(Kink gate, Input a, double gamma) {
    V middle = a.middle - gate.threshold, high = middle + a.radius, depth = a.radius - middle;
    /* A NaN in the range reaches the band through `half`. */
    V chord = high > 0 ? high : 0, range = chord + (depth > 0 ? depth : 0);
    chord /= range > TINY ? range : TINY;
    V half = max(chord * depth, (1 - chord) * high) * (gate.kink / 2), bent = gate.kink * chord;
    V straight = gamma * __builtin_fabs(gate.slope) + TINY;
    V noise = (high < 0 ? straight : straight + gamma * __builtin_fabs(gate.kink)) * (a.reach + a.size);
    V width = abs(half) + gate.sector * a.size * (1 + gamma);
    return (Band){gate.slope + bent, half - bent * gate.threshold, width, noise};
}

INLINE Band of_curve(const Int kind, Curve gate, Input a, double gamma) {
    const Int periodic = kind == SIN || kind == COS;
    double distance = __builtin_fabs(gate.centre);
    V middle = gate.centre + a.middle, span = a.radius + gamma * distance;
    V low = middle - span, high = middle + span, first = curve(kind, low), last = curve(kind, high);
    V slope = (last - first) / (2 * span), points[2];
    slope = abs(slope) < TINY ? 0 : slope;
    if (periodic) slope = span > 3 ? 0 : slope;
    first += slope * span, last -= slope * span;
    V least = min(first, last), most = max(first, last);
    FOR(k, turning(kind, slope, low, points)) {
        /* A point that is not between the ends adds nothing to them. */
        V point = points[k], value = curve(kind, point);
        FOR(side, 1 + is_odd(kind)) {
            V rest = (low < point) & (point < high) ? value - slope * (point - middle) : first;
            least = min(least, rest), most = max(most, rest), point = -point, value = -value;
        }
    }
    if (kind == SINC) {
        V sag = 0.34 / 2 * span * span, bound = 1 + abs(slope) * span;
        least = max(least - sag, -bound), most = min(most + sag, bound);
    }
    if (kind == RECIPROCAL) most = (low <= 0) & (high >= 0) ? NAN : most;
    V noise = (abs(slope) + (double)periodic) * (distance + a.size + a.reach);
    noise += abs(least) + abs(most) + __builtin_fabs(gate.value);
    Band band = {slope, (most + least) / 2 - gate.value - slope * a.middle, (most - least) / 2, gamma * noise + TINY};

    /* Taylor's band about the centre. */
    Mask close = a.size < 1e-3 * gate.reach;
    if (!any(close)) return band;
    V width = gate.bound * a.size * a.size;
    noise = gamma * (__builtin_fabs(gate.slope) * (a.size + a.reach) + width) + TINY * (1 + a.reach);
    Mask better = close & (width + noise < band.width + band.noise);
    return (Band){better ? gate.slope : band.slope, better ? 0 : band.offset,
                  better ? width : band.width, better ? noise : band.noise};
}

/* `known` holds the least and the most of its output, and is narrowed. It may be 0. */
static Band of_jump(Int kind, Curve gate, Input a, double gamma, V *known[2]) {
    double distance = __builtin_fabs(gate.centre), value = __builtin_fabs(gate.value);
    V middle = gate.centre + a.middle, span = a.radius + gamma * distance + TINY;
    V low = middle - span, high = middle + span, below = kind == SIGN ? -1 : 0;
    V least = kind == FLOOR ? ceil(low) - 1 : low > 0 ? 1 : below;
    V most = kind == FLOOR ? floor(high) : high >= 0 ? 1 : below;
    V undefined = 0 * span + (middle == middle ? (V)0 : (V)NAN);
    least += undefined, most += undefined;
    Mask is_floor = kind == FLOOR ? -1 : 0;
    if (known[0]) {
        least = max(least, *known[0]), most = max(min(most, *known[1]), least);
        *known[0] = least, *known[1] = is_floor & (span > 0.125) ? *known[1] : most;
    }
    Mask sloped = is_floor & (most - least > 1);
    V offset = (sloped ? gate.centre - 0.5 : (least + most) / 2) - gate.value;
    V noise = abs(offset) + one_if(sloped) * (1 + distance + a.size + a.reach) + one_if(is_floor) * (abs(most) + value);
    return (Band){one_if(sloped), offset, sloped ? 0.5 : (most - least) / 2, gamma * noise + TINY};
}

static void of_products(const Layer *layer, const V *A, Int columns, const Input *a, double gamma, Ball ball, Band *bands) {
    Int half = layer->rows / 2;
    FOR(i, half) {
        const V *p = A + i * columns, *q = A + (half + i) * columns;
        V sum = 0, size = 0;
        for (Int c = 1; c < columns; c++)
            if (c < ball.first || c >= ball.last) sum += p[c] * q[c], size += abs(p[c] * q[c]);
        V offset = sum / 2 - p[0] * q[0], width = a[i].radius * a[half + i].radius - size / 2;
        FOR(side, 2) {
            Int own = i + side * half, other = i + (1 - side) * half;
            double slope = layer->gates[own].kink.slope;
            V noise = (gamma * (__builtin_fabs(slope) + a[other].size) + TINY) * (a[own].size + a[own].reach) + TINY;
            bands[own] = (Band){slope + a[other].middle, offset / 2, abs(width) / 2, noise};
        }
    }
}

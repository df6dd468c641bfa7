/* `enlarged` of learners/sizing.py, with the BFGS method of learners/bfgs.py. It is all a hint. */

typedef struct {
    Int d, n, samples, ray_count, loops, wall_count, everywhere, has_inner;
    const double *now, *later, *leaves, *rays, *weights, *limits, *linear, *walls;
    double decay, margin, thrift, penalty, trust, enough;
    double *x;
} Sizing;

/* M is L L' with what is off its diagonal doubled, and `slope` gathers the gradient in L L'. */
typedef struct { const Sizing *call; Arena *arena; const double *start; V *paths, *rays; Square M, slope; } Fit;

#define LEAST_LOG_INNER -27.631021115928547
#define LOG_MOST_INNER -0.35667494393873245

INLINE double total(V a) {
    double sum = 0;
    FOR(lane, LANES) sum += a[lane];
    return sum;
}

INLINE V is_used(Block block) {
    V used = 0;
    FOR(lane, block.used) used[lane] = 1;
    return used;
}

INLINE V form_at(Square M, const V *z) {
    V sum = 0;
    FOR(i, M.size) sum += z[i] * dot(&AT(M, i, 0), z, i + 1);
    return sum;
}

INLINE void add_outer(Square sum, const V *z, V factor) {
    FOR(i, sum.size) {
        V own = factor * z[i];
        FOR(j, i + 1) AT(sum, i, j) += own * z[j];
    }
}

static double smallness(Fit fit) {
    Int d = fit.call->d, n = fit.call->n;
    V volume = 0, *ray = fit.rays;
    EACH_BLOCK(block, fit.call->ray_count) {
        V value = form_at(fit.M, ray), beyond = 1 / min(value * ray[d + 1] * ray[d + 1], 1e6);
        beyond *= beyond * beyond, beyond *= beyond, beyond *= beyond;
        V own = ray[d] * exp_of(-n / 2.0 * log_of(value) - n / 24.0 * log_of(1 + beyond));
        volume += own, add_outer(fit.slope, ray, own / ((1 + beyond) * 2 * value));
        ray += d + 2;
    }
    FOR(i, d * d) fit.slope.at[i] *= 1 / total(volume);
    return -log_of(total(volume))[0] / n;
}

/* The squared violations of some paths, of which those with `counts` = 1 count. */
INLINE V failures(Fit fit, const V *now, const V *later, Mask leaves, V counts, double kept, double log_inner, V *by_inner) {
    const Sizing *call = fit.call;
    V first = form_at(fit.M, now), second = form_at(fit.M, later);
    Mask falls = second <= kept * first, above = first > 1;
    if (!any(~(call->everywhere ? falls & (above | ~leaves) : above | (falls & ~leaves)))) return 0;
    V depth = -log_of(first) / 2, height = (log_of(second) - log_inner) / 2, leaving = leaves ? (V)INF : (V)-INF;
    V shortfall = 0.5 * (log_of(second / first) / call->decay + call->margin);
    if (call->has_inner) shortfall = min(shortfall, height);
    V excess = call->everywhere ? max(shortfall, min(depth, leaving)) : min(depth, max(shortfall, leaving));
    Mask bad = ~(excess <= 0) & (counts > 0), slow = excess == shortfall;
    Mask high = call->has_inner ? excess == height : (Mask)0;
    if (!any(bad)) return 0;
    V by_now = high ? 0 : -2 * excess * (slow ? (V)(0.5 / call->decay) : (V)0.5) / first;
    V by_later = (high ? excess : slow ? excess / call->decay : 0) / second;
    add_outer(fit.slope, now, bad ? call->penalty * by_now : 0), add_outer(fit.slope, later, bad ? call->penalty * by_later : 0);
    *by_inner -= bad & high ? excess : 0;
    return bad ? excess * excess : 0;
}

/* Of the paths along the axes of each linear loop's decay, far inside the set. */
static V linear_failures(Fit fit, Square whole, double kept) {
    Int d = fit.call->d, n = fit.call->n;
    V cost = 0, unused = 0, *maps = take(fit.arena, 2 * n * d), *image = take(fit.arena, d);
    Square now = new_square(fit.arena, n), later = new_square(fit.arena, n), room = new_square(fit.arena, n);
    EACH_BLOCK(block, fit.call->loops) {
        load(maps, fit.call->linear, 2 * n * d, block);
        FOR(k, 2) FOR(i, n) {
            Square form = k ? later : now;
            FOR(r, d) image[r] = dot(&AT(whole, r, 0), maps + (k * n + i) * d, d);
            FOR(j, i + 1) AT(form, i, j) = AT(form, j, i) = dot(image, maps + (k * n + j) * d, d);
        }
        FOR(i, n * n) room.at[i] = kept * now.at[i] - later.at[i];
        factorise(room);
        Mask fails = 0;
        FOR(i, n) fails |= ~(AT(room, i, i) > 0);
        if (!any(fails)) continue;
        /* Row i of `paths` is both maps of one axis. They are made orthonormal in `now`, and then turned. */
        V *paths = take(fit.arena, 2 * n * d);
        factorise(now);
        FOR(i, n) FOR(k, 2) FOR(r, d) {
            V *own = paths + (2 * i + k) * d + r;
            *own = 1e-30 * maps[(k * n + i) * d + r];
            FOR(j, i) *own -= AT(now, i, j) * paths[(2 * j + k) * d + r];
        }
        FOR(i, n) {
            V scale = root(AT(now, i, i));
            FOR(r, 2 * d) paths[2 * i * d + r] *= scale;
            FOR(r, d) image[r] = dot(&AT(whole, r, 0), paths + (2 * i + 1) * d, d);
            FOR(j, i + 1) AT(later, i, j) = AT(later, j, i) = dot(image, paths + (2 * j + 1) * d, d);
        }
        diagonalise(later, paths, 2 * d);
        FOR(i, n) cost += failures(fit, paths + 2 * i * d, paths + (2 * i + 1) * d, 0, is_used(block), kept, 0, &unused);
    }
    return cost;
}

static V overhang(Fit fit, Square whole) {
    Int d = fit.call->d;
    V cost = 0, *wall = take(fit.arena, d), *towards = take(fit.arena, d);
    if (fit.call->wall_count) factorise(whole);
    EACH_BLOCK(block, fit.call->wall_count) {
        load(wall, fit.call->walls, d, block), copy(towards, wall, d), solve(whole, towards);
        V square = dot(towards, wall, d), excess = max(log_of(square) / 2, 0) * is_used(block);
        cost += excess * excess, add_outer(fit.slope, towards, -fit.call->penalty * excess / square);
    }
    return cost;
}

static double objective(Fit fit, const double *x, double *gradient) {
    const Sizing *call = fit.call;
    Int d = call->d, entries = d * (d + 1) / 2;
    char *mark = fit.arena->next;
#define L(i, j) x[(i) * ((i) + 1) / 2 + (j)]
    Square whole = new_square(fit.arena, d);
    FOR(i, d) FOR(j, i + 1) {
        double sum = 0;
        FOR(k, j + 1) sum += L(i, k) * L(j, k);
        AT(whole, i, j) = AT(whole, j, i) = sum, AT(fit.M, i, j) = i == j ? sum : 2 * sum;
    }
    FOR(i, d * d) fit.slope.at[i] = 0;
    double value = smallness(fit), kept = exp_of(-call->margin * call->decay)[0];
    double log_inner = call->has_inner ? min(max(x[entries], LEAST_LOG_INNER), 9)[0] : 0;
    V cost = call->has_inner ? 0 : linear_failures(fit, whole, kept), by_inner = 0, *path = fit.paths;
    EACH_BLOCK(block, call->samples)
        cost += failures(fit, path, path + d, path[2 * d] > 0, path[2 * d + 1], kept, log_inner, &by_inner), path += 2 * d + 2;
    value += call->penalty * total(cost + overhang(fit, whole));
    double *slope = (double *)whole.at;
    FOR(i, d) FOR(j, i + 1) slope[i * d + j] = slope[j * d + i] = total(AT(fit.slope, i, j));
    FOR(i, d) FOR(j, i + 1) {
        double sum = 0;
        for (Int k = j; k < d; k++) sum += slope[i * d + k] * L(k, j);
        gradient[i * (i + 1) / 2 + j] = 2 * sum;
    }
    if (call->has_inner) {
        double over = max(x[entries] - LOG_MOST_INNER, 0)[0], thrift = call->thrift / 2;
        value += thrift * max(x[entries], LEAST_LOG_INNER)[0] + 100 * call->penalty * over * over;
        gradient[entries] = call->penalty * (total(by_inner) + 200 * over) + thrift * (x[entries] > LEAST_LOG_INNER);
    }
    FOR(i, entries + call->has_inner) {
        double moved = x[i] - fit.start[i];
        value += call->trust * moved * moved / d, gradient[i] += 2 * call->trust * moved / d;
    }
    fit.arena->next = mark;
    return value;
}

static double inner_product(const double *a, const double *b, Int size) {
    double sum = 0;
    FOR(i, size) sum += a[i] * b[i];
    return sum;
}

static void multiply(const double *symmetric, const double *vector, Int size, double *restrict image) {
    FOR(i, size) image[i] = 0;
    FOR(j, size) FOR(i, size) image[i] += symmetric[j * size + i] * vector[j];
}

static void minimise(Fit fit, double *x, Int size, double *inverse) {
    double *gradient = inverse + size * size, *next = gradient + size, *change = next + size;
    double *step = change + size, *image = step + size, values[31] = {objective(fit, x, gradient)};
    FOR(i, size * size) inverse[i] = 0;
    FOR(i, size) inverse[i * size + i] = 0.1 / __builtin_sqrt(inner_product(gradient, gradient, size));
    for (Int done = 1; done <= 30; done++) {
        multiply(inverse, gradient, size, step);
        FOR(i, size) step[i] = -step[i];
        for (Int backtracks = 0;; backtracks++) {
            if (backtracks == 12) return;
            FOR(i, size) next[i] = x[i] + step[i];
            values[done] = objective(fit, next, change);
            if (values[done] < values[done - 1] + 1e-4 * inner_product(step, gradient, size)) break;
            FOR(i, size) step[i] /= 3;
        }
        FOR(i, size) change[i] -= gradient[i], gradient[i] += change[i], x[i] = next[i];
        double bend = inner_product(step, change, size);
        if (bend > 0) {
            multiply(inverse, change, size, image);
            double along = (1 + inner_product(change, image, size) / bend) / bend;
            FOR(i, size) {
                double by_step = step[i] * along - image[i] / bend, by_image = step[i] / bend;
                FOR(j, size) inverse[i * size + j] += by_step * step[j] - by_image * image[j];
            }
        }
        if (done >= 3 && values[done - 3] - values[done] < fit.call->enough) return;
    }
}

Int enlarge(const Sizing *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int d = call->d, size = d * (d + 1) / 2 + call->has_inner;
    Int paths = (call->samples / LANES + 1) * (2 * d + 2), rays = (call->ray_count / LANES + 1) * (d + 2);
    double *start = reserve(&arena, (size + 6) * size * sizeof(double));
    if (!start || !fits(&arena, paths + rays + (10 + 2 * call->loops) * d * d)) return 1;
    Fit fit = {call, &arena, start, take(&arena, paths), take(&arena, rays), new_square(&arena, d), new_square(&arena, d)};
    V *path = fit.paths, *ray = fit.rays;
    EACH_BLOCK(block, call->samples) {
        load(path, call->now, d, block), load(path + d, call->later, d, block), load(path + 2 * d, call->leaves, 1, block);
        path[2 * d + 1] = is_used(block), path += 2 * d + 2;
    }
    EACH_BLOCK(block, call->ray_count) {
        load(ray, call->rays, d, block), load(ray + d, call->weights, 1, block), load(ray + d + 1, call->limits, 1, block);
        ray[d] *= is_used(block), ray += d + 2;
    }
    FOR(i, size) start[i] = call->x[i];
    minimise(fit, call->x, size, start + size);
    return 0;
}

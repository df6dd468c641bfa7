/* Exponentials and ellipsoids, as in maths/exponential.py and verifiers/boxes/linear.py. */

/* They start over a short time, and are doubled until that is h. */
typedef struct { Grid exponent, power, integral; V time, doublings; } Exponentials;

static Exponentials exponentials(Arena *arena, Grid A, V h, double most, Int terms) {
    Exponentials found = {.exponent = new_grid(arena, A.rows, A.rows), .time = h};
    Grid X = found.exponent, mean = new_grid(arena, A.rows, A.rows);
    V size = norm(A) * h * (1.001 / most);
    FOR(done, 40) {
        Mask is_long = (size >= 1) & (size < INF);
        if (!any(is_long)) break;
        size /= 2, found.time = is_long ? found.time / 2 : found.time, found.doublings += one_if(is_long);
    }
    EACH_ENTRY(A) OF(X, i, j) = OF(A, i, j) * found.time, OF(mean, i, j) = OF(X, i, j) / (terms + 1.0) + (double)(i == j);
    for (Int term = terms; term > 1; term--) {
        mean = product(arena, X, mean);
        EACH_ENTRY(A) OF(mean, i, j) = OF(mean, i, j) * (1.0 / term) + (double)(i == j);
    }
    found.power = product(arena, X, mean), found.integral = mean;
    EACH_ENTRY(A) OF(found.power, i, j) += (double)(i == j), OF(mean, i, j) *= found.time;
    return found;
}

static void double_time(Arena *arena, Exponentials flow, Mask where) {
    Grid square = product(arena, flow.power, flow.power), more = product(arena, flow.power, flow.integral);
    EACH_ENTRY(square) {
        OF(flow.power, i, j) = where ? OF(square, i, j) : OF(flow.power, i, j);
        OF(flow.integral, i, j) += where ? OF(more, i, j) : 0;
    }
}

/* To about five digits. */
static Grid integral_of(Arena *arena, Grid A, V h) {
    Exponentials flow = exponentials(arena, A, h, 0.5, 5);
    for (double done = 0; any(flow.doublings > done); done++) double_time(arena, flow, flow.doublings > done);
    return flow.integral;
}

static Grid rounded_out(Grid Q, double gamma) {
    FOR(i, Q.rows) {
        FOR(j, i) OF(Q, i, j) = OF(Q, j, i) = (OF(Q, i, j) + OF(Q, j, i)) / 2;
        OF(Q, i, i) = OF(Q, i, i) * (1 + Q.rows * gamma) + TINY * TINY;
    }
    return Q;
}

static Grid summed(Arena *arena, Grid first, Grid second, Grid metric, double gamma) {
    Grid sum = new_grid(arena, first.rows, first.rows);
    V a = 0, b = 0;
    EACH_ENTRY(sum) a += OF(first, i, j) * OF(metric, i, j), b += OF(second, i, j) * OF(metric, i, j);
    a = root(abs(a)) + TINY, b = root(abs(b)) + TINY;
    V of_first = 1 + b / a, of_second = 1 + a / b;
    EACH_ENTRY(sum) OF(sum, i, j) = OF(first, i, j) * of_first + OF(second, i, j) * of_second;
    return rounded_out(sum, gamma);
}

static void cholesky(Grid M, Grid L) {
    EACH_ENTRY(M) OF(L, i, j) = 0;
    FOR(j, M.rows) {
        V scale;
        for (Int i = j; i < M.rows; i++) {
            V rest = OF(M, i, j);
            FOR(k, j) rest -= OF(L, i, k) * OF(L, j, k);
            if (i == j) scale = root(rest);
            OF(L, i, j) = rest / scale;
        }
    }
}

/* It scales the generators, which have these positive lengths. */
static Grid around(Arena *arena, Grid generators, const V *lengths, V total, double gamma) {
    FOR(j, generators.columns) {
        V scale = root(total / lengths[j]);
        FOR(i, generators.rows) OF(generators, i, j) *= scale;
    }
    return rounded_out(product(arena, generators, transposed(generators)), gamma);
}

typedef struct { Grid integral, ellipsoid; V integral_error, error; } Response;

static Response response(Arena *arena, Grid A, V h, Grid d, const V *box, Grid metric, double gamma) {
    Int n = A.rows, k = d.columns;
    Exponentials flow = exponentials(arena, A, h, 0.25, 8);
    Grid X = flow.exponent, sizes = absolute(arena, X), turned = product(arena, X, d);
    Grid reach = new_grid(arena, n, 1), rest = new_grid(arena, n, 1), generators = new_grid(arena, n, 2 * k + n);
    V size = norm(X), cube = size * size * size, error = 0;
    V power_error = size <= 0.25 ? 1.1 / 3628800 * cube * cube * cube + gamma : NAN, integral_error = power_error * flow.time;
    FOR(i, n) reach.at[i] = row_size(d, i) + box[i];
    V furthest = norm(reach);
    FOR(i, n) rest.at[i] = reach.at[i] / 6 + size * furthest / 20;
    rest = product(arena, sizes, rest);
    FOR(i, n) rest.at[i] += box[i] / 2 + gamma * reach.at[i];
    rest = product(arena, sizes, rest);
    FOR(i, n) {
        FOR(j, k) OF(generators, i, j) = flow.time * (OF(d, i, j) + OF(turned, i, j) / 2), OF(generators, i, k + j) = flow.time * (OF(turned, i, j) / 4);
        V own = flow.time * ((box[i] + (rest.at[i] + gamma * reach.at[i])) * (1 + gamma));
        FOR(j, n) OF(generators, i, 2 * k + j) = i == j ? own : 0;
    }
    Grid images = product(arena, metric, generators);
    V *lengths = zeros(arena, generators.columns), total = 0;
    EACH_ENTRY(images) lengths[j] += OF(images, i, j) * OF(generators, i, j);
    FOR(j, generators.columns) total += lengths[j] = root(abs(lengths[j])) + TINY;
    Grid Q = around(arena, generators, lengths, total, gamma), halves = new_grid(arena, n, 1);
    char *mark = arena->next;
    for (double done = 0; any(flow.doublings > done); done++, arena->next = mark) {
        Mask where = flow.doublings > done;
        FOR(i, n) halves.at[i] = root(OF(Q, i, i));
        Grid image = product(arena, product(arena, flow.power, Q), transposed(flow.power));
        Grid spans = product(arena, absolute(arena, flow.power), halves);
        FOR(i, n) OF(image, i, i) += n * gamma * spans.at[i] * spans.at[i];
        Grid sum = summed(arena, Q, image, metric, gamma);
        EACH_ENTRY(Q) OF(Q, i, j) = where ? OF(sum, i, j) : OF(Q, i, j);
        V power = norm(flow.power), growth = 1 + power + power_error;
        error = where ? error * growth + power_error * norm(halves) : error;
        integral_error = where ? integral_error * growth + (power_error + gamma * growth) * norm(flow.integral) : integral_error;
        power_error = where ? power_error * (2 * power + power_error) + gamma * power * power : power_error;
        double_time(arena, flow, where);
    }
    return (Response){flow.integral, Q, 2 * integral_error, 2 * error + TINY};
}

typedef struct { Int n, count; const double *A, *h; double *integral; } Integrals;

Int integrals(const Integrals *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int n = call->n;
    if (!fits(&arena, n * n)) return 1;
    EACH_BLOCK(block, call->count) {
        arena.next = arena.start;
        Grid A = grid(loaded(&arena, call->A, n * n, block), n, n);
        store(call->integral, integral_of(&arena, A, *loaded(&arena, call->h, 1, block)).at, n * n, block);
    }
    return arena.full;
}

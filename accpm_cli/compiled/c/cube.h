/* Upper bounds on quadratics over the cube, as in verifiers/boxes/cube.py and sublevel.py. */

INLINE V sum_up(V value, V error, double gamma) {
    V total = value + error + gamma * (abs(value) + error);
    return abs(total) < INF ? total : INF;
}

/* With a `side` of -1 it is that of -M. Both halves of a quadratic are stored. */
static Square quadratic(Arena *arena, Forms z, const Matrix *M, double side, const Matrix *sizes, double gamma, V *error) {
    Int columns = z.columns;
    Square Q = new_square(arena, columns);
    char *mark = arena->next;
    V *image = zeros(arena, z.size * columns + 3), *reach = zeros(arena, z.size), all = 0;
    add_product(M, z.Z, columns, image, columns), add_product(sizes, z.sizes, 1, reach, 1);
    FOR(i, z.size) all += z.sizes[i];
    *error = TINY;
    FOR(i, z.size) *error += (3 * z.error[i] + gamma * z.sizes[i]) * (reach[i] + (TINY * all + TINY));
    for (Int row = 0; row < columns; row += 2)
        for (Int first = 0; first < row + 2; first += 4) {
            V sums[2][4] = {0};
            Int second = smaller(row + 1, columns - 1);
            FOR(i, z.size) {
#pragma unroll
                for (int c = 0; c < 4; c++) {
                    sums[0][c] += z.Z[i * columns + row] * image[i * columns + first + c];
                    sums[1][c] += z.Z[i * columns + second] * image[i * columns + first + c];
                }
            }
#pragma unroll
            for (int k = 0; k < 8; k++) {
                Int r = row + k / 4, c = first + k % 4;
                if (c <= r && r < columns) AT(Q, r, c) = AT(Q, c, r) = side * sums[k / 4][k % 4];
            }
        }
    arena->next = mark;
    return Q;
}

static V value_at(Square Q, const V *point) {
    V sum = 0;
    FOR(i, Q.size) sum += point[i] * (2 * dot(&AT(Q, i, 0), point, i) + AT(Q, i, i) * point[i]);
    return sum;
}

/* On the first variables. It reads only the lower half. */
static void ascend(Square Q, Int size, V *point, Int sweeps, V *slopes) {
    FOR(sweep, sweeps) for (Int i = 1; i < size; i++) {
        V slope = dot(&AT(Q, i, 0), point, i);
        for (Int j = i + 1; j < size; j++) slope += AT(Q, j, i) * point[j];
        point[i] = clip(slope / max(-AT(Q, i, i), TINY));
        if (slopes) slopes[i] = abs(slope);
    }
}

/* It works on the lower half of R. */
typedef struct { Square R; V *excess, *scaled, size; } Elimination;

static Elimination elimination_of(Arena *arena, Square Q) {
    return (Elimination){copy_of(arena, Q), zeros(arena, Q.size), take(arena, Q.size), total_size(Q)};
}

static V least_pivot(Square R, Int i, const V *spare) {
    V most = 0;
    for (Int j = 1; j < i; j++) {
        V r = AT(R, i, j);
        most = max(most, r * r / (max(spare[j] - AT(R, j, j), TINY) + 0.4 * abs(r)));
    }
    return most;
}

static V eliminate(Elimination *work, Int i, V p) {
    Square R = work->R;
    V pivot = max(max(p, TINY), -AT(R, i, i)), scale = 1 / root(pivot), *restrict scaled = work->scaled;
    work->excess[i] = AT(R, i, i) + pivot;
    FOR(j, i) scaled[j] = AT(R, i, j) * scale;
    FOR(j, i) {
        V *restrict row = &AT(R, j, 0), own = scaled[j];
        FOR(k, j + 1) row[k] += own * scaled[k];
    }
    return pivot;
}

static V what_is_left(const Elimination *work, double gamma) {
    V excess = 0, diagonal = 0;
    FOR(i, work->R.size) excess += work->excess[i], diagonal += abs(AT(work->R, i, i));
    V size = work->size + (double)work->R.size * (diagonal + work->size) + excess;
    return work->R.at[0] + excess + (gamma * size + TINY);
}

/* `point` gets an approximate maximiser, and holds the hint if there is one. */
static V maximum(Arena *arena, Square Q, Int n, double gamma, V *point, Int is_hinted) {
    char *mark = arena->next;
    Elimination work = elimination_of(arena, Q);
    Square R = work.R;
    V *pivots = take(arena, Q.size), *spare = take(arena, 1 + n);
    for (Int i = Q.size - 1; i > n; i--) {
        V *r = &AT(R, i, 0), p = 0.8 * abs(r[0]) + 0.45 * size_of(r + 1, i - 1);
        if (is_hinted) p += 0.4 * (abs(dot(r, point, i)) - p);
        pivots[i] = eliminate(&work, i, p);
    }
    if (!is_hinted) FOR(i, Q.size) point[i] = 0;
    point[0] = 1;
    ascend(R, 1 + n, point, 2, spare);
    for (Int i = 1 + n; i < Q.size; i++) point[i] = clip(dot(&AT(R, i, 0), point, i) / pivots[i]);
    for (Int i = 1; i <= n; i++) spare[i] = max(spare[i] + AT(R, i, i), 0);
    for (Int i = n; i > 0; i--) eliminate(&work, i, max(abs(dot(&AT(R, i, 0), point, i)), least_pivot(R, i, spare)));
    arena->next = mark;
    return what_is_left(&work, gamma);
}

static V free_maximum(Arena *arena, Square Q, Int n, double gamma) {
    Elimination work = elimination_of(arena, Q);
    for (Int i = Q.size - 1; i > 0; i--) eliminate(&work, i, i > n ? abs(AT(work.R, i, 0)) : 0);
    return what_is_left(&work, gamma);
}

/* From entry 1 on. */
static V *convexity(Arena *arena, Square Q) {
    Elimination work = elimination_of(arena, Q);
    V *spare = zeros(arena, Q.size);
    for (Int i = Q.size - 1; i > 0; i--) eliminate(&work, i, least_pivot(work.R, i, spare));
    return work.excess;
}

/* The quadratic plus a linear function, in the lanes of the mask. */
static void tilt(Square Q, const V *linear, Mask where) {
    Q.at[0] = where ? Q.at[0] + linear[0] : Q.at[0];
    for (Int i = 1; i < Q.size; i++) AT(Q, 0, i) = AT(Q, i, 0) = where ? AT(Q, i, 0) + linear[i] / 2 : AT(Q, i, 0);
}

static Square over_states(Arena *arena, Square Q, Int n, const V *point) {
    Square R = new_square(arena, 1 + n);
    FOR(i, 1 + n) copy(&AT(R, i, 0), &AT(Q, i, 0), 1 + n);
    for (Int i = 1; i <= n; i++) AT(R, 0, i) = AT(R, i, 0) += dot(&AT(Q, i, 1 + n), point + 1 + n, Q.size - 1 - n);
    return R;
}

/* A tau that nearly minimises the maximum of R + tau W. */
static V level_weight(Arena *arena, Square R, Square W, V *point) {
    Square sum = new_square(arena, R.size);
    V tau = 0.125, factor = 32;
    FOR(bisection, 8) {
        FOR(i, R.size) FOR(j, i + 1) AT(sum, i, j) = AT(R, i, j) + tau * AT(W, i, j);
        ascend(sum, R.size, point, 1, 0);
        V room = value_at(W, point);
        tau = room > 0 ? tau / factor : room < 0 ? tau * factor : tau + room;
        factor = root(factor);
    }
    return tau;
}

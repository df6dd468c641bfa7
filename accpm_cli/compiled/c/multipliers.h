/* Lagrange multipliers, as in verifiers/boxes/multipliers.py. All of this is a hint. */

/* Rows C @ (1, e) <= 0. */
typedef struct { Int count, columns; V *at; } Constraints;
#define ROW(C, j) ((C).at + (j) * (C).columns)
#define RIDGE 1e-14
#define MOST_CONSTRAINTS 4

/* The slacks and duals of x <= 1, then of -x <= 1, then of the constraints K x <= k. */
typedef struct { Int d, J; V *K, *k, *x, *slack, *dual, *target, *weight, *residual, *change; } Path;

static Path path_of(Arena *arena, Int d, Int J, V *K, V *k) {
    Int all = 2 * d + J;
    Path path = {d, J, K, k, zeros(arena, d), take(arena, all), take(arena, all), take(arena, all),
                 take(arena, all), zeros(arena, all), take(arena, 2 * all)};
    FOR(i, all) path.slack[i] = i < 2 * d ? 1 : max(k[i - 2 * d], 0.5), path.dual[i] = 0.3;
    return path;
}

/* Takes what the inequalities pull from the right side of Newton's system. */
static void prepare(Path p, V *pull) {
    Int d = p.d, all = 2 * d + p.J;
    V mean = 0.1 / all * dot(p.slack, p.dual, all);
    FOR(i, all) {
        V reciprocal = 1 / p.slack[i];
        p.target[i] = mean * reciprocal, p.weight[i] = p.dual[i] * reciprocal;
    }
    FOR(i, d) pull[i] -= p.target[i] - p.target[d + i];
    FOR(j, p.J) {
        Int own = 2 * d + j;
        p.residual[own] = dot(p.K + j * d, p.x, d) + p.slack[own] - p.k[j];
        FOR(i, d) pull[i] -= p.K[j * d + i] * (p.target[own] + p.weight[own] * p.residual[own]);
    }
}

static void advance(Path p, const V *dx) {
    Int d = p.d, all = 2 * d + p.J;
    V *of_slack = p.change, *of_dual = p.change + all, forward = 0.99, backward = 0.99;
    FOR(i, d) of_slack[i] = -dx[i], of_slack[d + i] = dx[i];
    FOR(j, p.J) of_slack[2 * d + j] = -p.residual[2 * d + j] - dot(p.K + j * d, dx, d);
    FOR(i, all) {
        of_dual[i] = p.target[i] - p.dual[i] - p.weight[i] * of_slack[i];
        forward = max(forward, -of_slack[i] / p.slack[i]), backward = max(backward, -of_dual[i] / p.dual[i]);
    }
    forward = 0.99 / forward, backward = 0.99 / backward;
    FOR(i, d) p.x[i] += forward * dx[i];
    FOR(i, all) p.slack[i] += forward * of_slack[i], p.dual[i] += backward * of_dual[i];
}

static void multipliers(Arena *arena, Square Q, Constraints C, Int careful, V *factors, V *point) {
    Int d = Q.size - 1, J = C.count;
    V q_scale = size_of(&AT(Q, 1, 0), d * Q.size) / (double)d + TINY, scale = 1 / q_scale;
    V c_scale[MOST_CONSTRAINTS], k[MOST_CONSTRAINTS], *K = take(arena, J * d), *dx = take(arena, d);
    V *convex = convexity(arena, Q);
    Square A = new_square(arena, d), system = new_square(arena, d);
    FOR(i, d) FOR(j, d) AT(A, i, j) = ((i == j ? convex[1 + i] : 0) - AT(Q, 1 + i, 1 + j)) * scale;
    FOR(j, J) {
        c_scale[j] = 1 / (size_of(ROW(C, j), C.columns) + TINY), k[j] = -ROW(C, j)[0] * c_scale[j];
        FOR(i, d) K[j * d + i] = ROW(C, j)[1 + i] * c_scale[j];
    }
    Path p = path_of(arena, d, J, K, k);
    FOR(step, careful ? 9 : d > 6 ? 5 : 7) {
        FOR(i, d) dx[i] = AT(Q, 1 + i, 0) * scale - dot(&AT(A, i, 0), p.x, d);
        prepare(p, dx);
        FOR(i, d) {
            V *row = &AT(system, i, 0);
            copy(row, &AT(A, i, 0), i + 1);
            FOR(j, J) {
                V own = p.weight[2 * d + j] * K[j * d + i];
                FOR(c, i + 1) row[c] += own * K[j * d + c];
            }
            row[i] = (row[i] + p.weight[i] + p.weight[d + i]) * (1 + RIDGE);
        }
        factorise(system), solve(system, dx), advance(p, dx);
    }
    point[0] = 1;
    FOR(i, d) point[1 + i] = clip(p.x[i]);
    FOR(j, J) factors[j] = max(p.dual[2 * d + j], 0) * 2 * q_scale * c_scale[j];
}

/* The maximum of a separable quadratic under these multipliers, and where it is. */
static V tilted_round(Path p, const V *a, const V *b, const V *weights, V *x) {
    V value = dot(weights, p.k, p.J);
    FOR(i, p.d) {
        V slope = b[i];
        FOR(j, p.J) slope -= p.K[j * p.d + i] * weights[j];
        x[i] = clip(slope / (a[i] + TINY)), value += (slope - a[i] * x[i] / 2) * x[i];
    }
    return value;
}

static void round_multipliers(Arena *arena, Square Q, Constraints C, Int n, V *factors, V *point) {
    Int J = C.count;
    V *a = take(arena, n), *b = take(arena, n), *K = take(arena, J * n), *pull = take(arena, n), *softness = take(arena, n);
    V q_scale = 0, c_scale[MOST_CONSTRAINTS], k[MOST_CONSTRAINTS], push[MOST_CONSTRAINTS], least = INF;
    FOR(i, n) q_scale += abs(AT(Q, 1 + i, 1 + i)) + abs(AT(Q, 1 + i, 0));
    q_scale = q_scale / (double)n + TINY;
    FOR(i, n) a[i] = abs(AT(Q, 1 + i, 1 + i)) / q_scale, b[i] = AT(Q, 1 + i, 0) / q_scale;
    FOR(j, J) {
        const V *row = ROW(C, j);
        c_scale[j] = size_of(row, C.columns) + TINY, factors[j] = 0;
        FOR(i, n) K[j * n + i] = number(row[1 + i] / c_scale[j]);
        k[j] = (size_of(row + 1 + n, C.columns - 1 - n) - row[0]) / c_scale[j];
        k[j] = k[j] == k[j] ? k[j] : 1;
    }
    Path p = path_of(arena, n, J, K, k);
    Square system = new_square(arena, J);
    FOR(step, 16) {
        FOR(i, n) pull[i] = b[i] - a[i] * p.x[i];
        prepare(p, pull);
        FOR(i, n) softness[i] = 1 / (a[i] + p.weight[i] + p.weight[n + i]);
        FOR(j, J) {
            FOR(i, n) point[i] = K[j * n + i] * softness[i];
            FOR(l, j + 1) AT(system, j, l) = dot(point, K + l * n, n);
            AT(system, j, j) += 1 / p.weight[2 * n + j], push[j] = dot(point, pull, n);
        }
        factorise(system), solve(system, push);
        FOR(j, J) FOR(i, n) pull[i] -= K[j * n + i] * push[j];
        FOR(i, n) pull[i] *= softness[i];
        advance(p, pull);
        V value = tilted_round(p, a, b, p.dual + 2 * n, point);
        Mask better = (value < least) & (least > -1e4);
        FOR(j, J) factors[j] = better ? p.dual[2 * n + j] : factors[j];
        least = better ? value : least;
    }
    point[0] = 1, tilted_round(p, a, b, factors, point + 1);
    FOR(j, J) factors[j] = max(factors[j], 0) * (2 * q_scale / c_scale[j]);
    for (Int c = 1 + n; c < C.columns; c++) {
        V slope = 0;
        FOR(j, J) slope += factors[j] * ROW(C, j)[c];
        point[c] = -sign(slope);
    }
}

/* For a concave quadratic without its cube: its maximiser, and how each constraint moves that. */
typedef struct { V *free, *pulls, *lengths; } Free;

static Free free_of(Arena *arena, Square Q, Constraints C, Int n) {
    Square A = new_square(arena, n);
    Free found = {take(arena, n), take(arena, C.count * n), take(arena, C.count)};
    V largest = 0;
    FOR(i, n) FOR(j, n) AT(A, i, j) = number(-AT(Q, 1 + i, 1 + j)), largest = max(largest, abs(AT(A, i, j)));
    FOR(i, n) AT(A, i, i) += RIDGE * largest + TINY, found.free[i] = AT(Q, 1 + i, 0);
    factorise(A), solve(A, found.free);
    FOR(j, C.count) {
        V *pull = found.pulls + j * n;
        FOR(i, n) pull[i] = number(ROW(C, j)[1 + i]);
        solve(A, pull), found.lengths[j] = root(dot(pull, ROW(C, j) + 1, n)) + TINY;
    }
    return found;
}

/* The few constraints that it chooses, with their `factors`, and the states of the maximiser. */
static Constraints free_multipliers(Arena *arena, Free free, Constraints C, Int n, Int surely, V *factors, V *states) {
    Constraints some = {smaller(3, C.count), C.columns, take(arena, 3 * C.columns)};
    V *gaps = take(arena, C.count), *excess = take(arena, C.count), *move = zeros(arena, n), *pulls = take(arena, 3 * n);
    V own_gaps[3], tried[3], entries[9];
    Mask chosen[3];
    FOR(j, C.count) {
        const V *row = ROW(C, j);
        V bands = size_of(row + 1 + n, C.columns - 1 - n);
        gaps[j] = row[0] + (surely ? bands + 1e-6 * size_of(row, C.columns) : -bands) + dot(row + 1, free.free, n);
        gaps[j] = gaps[j] == gaps[j] ? gaps[j] : -1e300;
    }
    FOR(size, some.count) {
        V most = -INF;
        FOR(j, C.count) {
            excess[j] = (gaps[j] + dot(ROW(C, j) + 1, move, n)) / free.lengths[j];
            FOR(k, size) excess[j] = chosen[k] == j ? -INF : excess[j];
            most = max(most, excess[j]);
        }
        chosen[size] = pop_largest(excess, C.count);
        row_at(ROW(some, size), C.at, C.columns, chosen[size]), row_at(pulls + size * n, free.pulls, n, chosen[size]);
        row_at(own_gaps + size, gaps, 1, chosen[size]);
        Square H = {size + 1, entries};
        FOR(j, size + 1) {
            FOR(l, j + 1) AT(H, j, l) = dot(pulls + j * n, ROW(some, l) + 1, n);
            AT(H, j, j) = AT(H, j, j) * (1 + 1e3 * RIDGE) + TINY, tried[j] = own_gaps[j];
        }
        factorise(H), solve(H, tried);
        Mask better = most > 0;
        FOR(j, size + 1) better &= tried[j] >= 0;
        factors[size] = 0;
        FOR(j, size + 1) factors[j] = better ? tried[j] : factors[j];
        FOR(i, n) {
            move[i] = 0;
            FOR(j, size + 1) move[i] -= pulls[j * n + i] * factors[j];
        }
    }
    FOR(j, some.count) factors[j] = max(2 * factors[j], 0);
    FOR(i, n) states[i] = free.free[i] + move[i];
    return some;
}

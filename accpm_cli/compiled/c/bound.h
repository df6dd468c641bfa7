/* A quadratic form over the paths that meet some conditions, as in verifiers/boxes/kernel.py and
 * conditions.py. */

typedef struct { const Matrix *P, *sizes; double level; } Below;

typedef struct {
    const Matrix *M, *sizes;
    Int n;
    double gamma, threshold;
    Int concave, wedge, below_count;
    const Below *const *below;
} Objective;

/* G is (cells, rows, size). */
typedef struct { Int rows; const double *G, *g; } Cell;
/* In each row the forms lie in a cell: its `own`, or else the first. */
typedef struct { const Cell *cells; const Int *own; Forms forms; } Watched;

/* What is known of one block's rows. */
typedef struct { Square Q; V error, value, *point, *sure, *slopes, *curvature; } Found;

static void use_level(Arena *arena, const Objective *call, const Below *below, Forms z, Found *found) {
    Square Q = found->Q;
    Int n = call->n;
    double gamma = call->gamma;
    V doubt;
    Square W = quadratic(arena, z, below->P, -1, below->sizes, gamma, &doubt);
    W.at[0] += below->level;
    doubt += gamma * (total_size(W) + __builtin_fabs(below->level)) + TINY;
    Mask above = (found->value >= call->threshold) & ~(value_at(W, found->point) >= 0);
    if (!any(above)) return;
    V *hint = take(arena, Q.size);
    FOR(i, Q.size) hint[i] = number(found->point[i]);
    Square R = over_states(arena, Q, n, hint), states = over_states(arena, W, n, hint), tilted = copy_of(arena, Q);
    V tau = level_weight(arena, R, states, hint);
    FOR(i, W.size) FOR(j, W.size) AT(tilted, i, j) += tau * AT(W, i, j);
    V slack = found->error + tau * doubt + gamma * total_size(Q);
    V lowered = sum_up(maximum(arena, tilted, n, gamma, hint, 1), slack, gamma);
    Mask better = above & (lowered < found->value);
    FOR(i, Q.size * Q.size) Q.at[i] = better ? tilted.at[i] : Q.at[i];
    FOR(i, Q.size) found->point[i] = better ? hint[i] : found->point[i];
    found->error = better ? slack : found->error, found->value = better ? lowered : found->value;
    Mask far = above & ~(value_at(W, hint) >= 0) & ~(lowered < 0);
    if (any(far)) found->value = far & (sum_up(maximum(arena, W, n, gamma, hint, 0), doubt, gamma) < 0) ? -INF : found->value;
}

/* One row of a condition's cell, with its bound after it. */
static void facet(Watched condition, Int row, Block block, V *to) {
    const Cell *cells = condition.cells;
    Int size = condition.forms.size;
    if (condition.own) FOR(lane, LANES) {
        Int own = condition.own[box_of(block, lane)] * cells->rows + row;
        FOR(i, size) to[i][lane] = cells->G[own * size + i];
        to[size][lane] = cells->g[own];
    }
    else {
        FOR(i, size) to[i] = cells->G[row * size + i];
        to[size] = cells->g[row];
    }
}

static Mask is_violated(Arena *arena, Watched condition, const V *point, Block block) {
    Forms x = condition.forms;
    V *w = take(arena, x.size), *G = take(arena, x.size + 1);
    Mask fails = 0;
    FOR(i, x.size) w[i] = dot(x.Z + i * x.columns, point, x.columns);
    FOR(row, condition.cells->rows) {
        V excess = 0;
        facet(condition, row, block, G);
        FOR(i, x.size) excess += G[i] * w[i] - 1e-9 * abs(G[i] * w[i]);
        fails |= ~(excess <= G[x.size] + 1e-9 * abs(G[x.size]));
    }
    return fails;
}

INLINE Mask is_positive(const V *row, Int columns, double side, double gamma) {
    V rest = size_of(row + 1, columns - 1);
    return side * row[0] - rest > gamma * (abs(row[0]) + rest) + TINY;
}

static V *lagrangian(Arena *arena, const V *weights, Constraints C, double gamma) {
    V *linear = zeros(arena, C.columns), size = 0;
    FOR(j, C.count) {
        FOR(c, C.columns) linear[c] -= weights[j] * ROW(C, j)[c];
        size += weights[j] * size_of(ROW(C, j), C.columns);
    }
    linear[0] += gamma * size + TINY;
    return linear;
}

static Constraints most_urgent(Arena *arena, Constraints C, const V *point) {
    Constraints some = {smaller(C.count, MOST_CONSTRAINTS), C.columns, take(arena, MOST_CONSTRAINTS * C.columns)};
    V *urgency = take(arena, C.count);
    FOR(j, C.count) {
        const V *row = ROW(C, j);
        V radius = size_of(row + 1, C.columns - 1) + TINY;
        urgency[j] = row[0] > radius ? INF : row[0] + radius <= 1e-9 * radius ? -INF : dot(row, point, C.columns) / radius;
    }
    FOR(j, some.count) row_at(ROW(some, j), C.at, C.columns, pop_largest(urgency, C.count));
    return some;
}

static void use_conditions(Arena *arena, const Objective *call, Constraints every, Found *found, Mask rows) {
    Square Q = found->Q;
    Int n = call->n;
    double gamma = call->gamma;
    Constraints C = most_urgent(arena, every, found->point);
    V factors[MOST_CONSTRAINTS], *point = take(arena, Q.size);
    FOR(j, C.count) found->value = rows & is_positive(ROW(C, j), C.columns, 1, gamma) ? -INF : found->value;
    rows &= found->value >= call->threshold;
    if (call->concave && any(rows)) {
        Free free = free_of(arena, Q, every, n);
        Constraints some = free_multipliers(arena, free, every, n, 0, factors, point);
        Square tilted = copy_of(arena, Q);
        tilt(tilted, lagrangian(arena, factors, some, gamma), rows);
        V lowered = sum_up(free_maximum(arena, tilted, n, gamma), found->error, gamma);
        found->value = rows ? min(found->value, lowered) : found->value;
        rows &= found->value >= call->threshold;
        if (any(rows)) free_multipliers(arena, free, every, n, 1, factors, point);
        FOR(i, n) found->sure[1 + i] = rows ? point[i] : found->sure[1 + i];
    }
    if (!any(rows)) return;
    if (call->concave && call->wedge) round_multipliers(arena, Q, C, n, factors, point);
    else multipliers(arena, Q, C, call->wedge, factors, point);
    FOR(i, Q.size) found->point[i] = rows ? point[i] : found->point[i];
    V *linear = lagrangian(arena, factors, C, gamma);
    tilt(Q, linear, rows);
    V lowered = sum_up(maximum(arena, Q, n, gamma, point, 1), found->error, gamma);
    found->value = rows ? min(found->value, lowered) : found->value;
    found->value = rows & is_positive(linear, Q.size, -1, gamma) ? -INF : found->value;
}

/* `below` has the forms for each of the objective's levels. */
static Found bounded(Arena *arena, const Objective *call, Forms z, const Forms *below, const Watched *watched, Int count, Block block) {
    Int n = call->n, size = z.columns, facets = 0;
    Found found = {.point = take(arena, size), take(arena, 1 + n), zeros(arena, size - 1), zeros(arena, n)};
    Square Q = found.Q = quadratic(arena, z, call->M, 1, call->sizes, call->gamma, &found.error);
    found.value = sum_up(maximum(arena, Q, n, call->gamma, found.point, 0), found.error, call->gamma);
    FOR(pass, n > 5 ? 2 : 0) {
        Mask rows = found.value >= call->threshold;
        if (!any(rows)) break;
        V *hint = take(arena, size);
        copy(hint, found.point, size);
        V again = sum_up(maximum(arena, Q, n, call->gamma, hint, 1), found.error, call->gamma);
        rows &= again < found.value, found.value = rows ? again : found.value;
        FOR(i, size) found.point[i] = rows ? hint[i] : found.point[i];
    }
    char *mark = arena->next;
    FOR(k, call->below_count)
        if (any(found.value >= call->threshold)) use_level(arena, call, call->below[k], below[k], &found), arena->next = mark;
    copy(found.sure, found.point, 1 + n);
    if (!any(found.value >= call->threshold)) return found;

    Mask rows = value_at(Q, found.point) + 2 * size_of(&AT(Q, 1 + n, 0), (size - 1 - n) * size) < call->threshold;
    FOR(k, count) rows |= is_violated(arena, watched[k], found.point, block), facets += watched[k].cells->rows;
    if (any(rows &= found.value >= call->threshold)) {
        Constraints every = {0, size, zeros(arena, facets * size)};
        FOR(k, count) {
            Forms x = watched[k].forms;
            V *G = take(arena, x.size + 1);
            FOR(j, watched[k].cells->rows) {
                V *row = ROW(every, every.count++);
                facet(watched[k], j, block, G);
                V error = map_row(x, G, 1, -G[x.size], call->gamma, row);
                row[0] -= error;
            }
        }
        use_conditions(arena, call, every, &found, rows);
    }
    FOR(i, size - 1) found.slopes[i] = 2 * abs(dot(&AT(Q, 1 + i, 0), found.point, size));
    FOR(i, n) found.curvature[i] = size_of(&AT(Q, 1 + i, 1), size - 1);
    return found;
}

/* `own` and `source` may be 0. */
typedef struct { const Stored *forms; const Cell *cells; const Int *own, *source; } Condition;

typedef struct {
    const Objective *objective;
    const Stored *z, *const *below;
    Int count;
    const Condition *const *conditions;
    double *value, *point, *slopes, *curvature, *sure;
} Bound;

Int bound(const Bound *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int sides = call->objective->below_count, n = call->objective->n, size = call->z->columns;
    Watched *watched = reserve(&arena, call->count * sizeof(Watched));
    Forms *below = reserve(&arena, sides * sizeof(Forms));
    Int rows = call->z->size + size + 8;
    FOR(k, call->count) rows += call->conditions[k]->cells->rows + call->conditions[k]->forms->size;
    FOR(k, sides) rows += call->below[k]->size;
    if (!watched || !below || !fits(&arena, rows * (size + 4))) return 1;
    EACH_BLOCK(block, call->z->count) {
        arena.next = arena.start;
        FOR(k, sides) below[k] = load_forms(&arena, call->below[k], 0, block);
        FOR(k, call->count) {
            const Condition *condition = call->conditions[k];
            watched[k] = (Watched){condition->cells, condition->own, load_forms(&arena, condition->forms, condition->source, block)};
        }
        Found found = bounded(&arena, call->objective, load_forms(&arena, call->z, 0, block), below, watched, call->count, block);
        store(call->value, &found.value, 1, block), store(call->point, found.point, size, block);
        store(call->slopes, found.slopes, size - 1, block), store(call->curvature, found.curvature, n, block);
        store(call->sure, found.sure, 1 + n, block);
        if (arena.full) return 1;
    }
    return 0;
}

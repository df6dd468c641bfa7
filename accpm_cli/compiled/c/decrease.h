/* `Decrease` of verifiers/boxes/decrease.py for a loop of one piece, from boxes to their bounds. No
 * form leaves the cache on the way, which saves a third of the time. */

typedef struct {
    Int n, steps, stage_count;
    const Stage *const *stages;
    const double *basis, *step, *shift;
    const Objective *objective;
    const Cell *roi, *guards, *domain;
} Decrease;

typedef struct {
    const Decrease *claim;
    Int count;
    const double *lower, *upper;
    double *value, *point, *blame;
} Boxes;

static Forms image_of(Arena *arena, Forms x, const double *matrix, const double *shift, Int rows, double gamma) {
    Forms y = new_forms(arena, rows, x.columns);
    V *weights = take(arena, x.size);
    FOR(i, rows) {
        FOR(j, x.size) weights[j] = matrix[i * x.size + j];
        y.error[i] = map_row(x, weights, 1, shift ? shift[i] : 0, gamma, y.Z + i * x.columns);
    }
    measure(y);
    return y;
}

static Forms stacked(Arena *arena, const Forms *parts, Int count) {
    Int n = parts->size;
    Forms z = new_forms(arena, n * count, parts[count - 1].columns);
    FOR(k, count) {
        FOR(i, n) copy(z.Z + (k * n + i) * z.columns, parts[k].Z + i * parts[k].columns, parts[k].columns);
        copy(z.error + k * n, parts[k].error, n), copy(z.sizes + k * n, parts[k].sizes, n);
    }
    return z;
}

static void decrease_block(Arena *arena, const Boxes *call, Block block, Signal **signals, Forms *states, Watched *watched) {
    const Decrease *claim = call->claim;
    Int n = claim->n, steps = claim->steps, stages = claim->stage_count;
    double gamma = claim->objective->gamma;
    V *lower = loaded(arena, call->lower, n, block), *upper = loaded(arena, call->upper, n, block);
    V *shares = zeros(arena, steps * stages * n), undefined = 0;
    Forms x = new_forms(arena, n, 1 + n);
    FOR(i, n) {
        x.Z[i * x.columns] = (lower[i] + upper[i]) / 2, x.Z[i * x.columns + 1 + i] = (upper[i] - lower[i]) / 2;
        x.error[i] = gamma * max(abs(lower[i]), abs(upper[i])) + TINY;
    }
    measure(x);
    states[0] = claim->basis ? image_of(arena, x, claim->basis, 0, n, gamma) : x;
    watched[0] = (Watched){claim->roi, 0, states[0]};
    FOR(k, steps) {
        Forms w = states[k];
        FOR(s, stages) w = lifted((Pass){claim->stages[s], arena, signals[s], w, block}, shares + (k * stages + s) * n);
        states[k + 1] = image_of(arena, w, claim->step, claim->shift, n, gamma);
        watched[1 + k] = (Watched){claim->guards, 0, w};
        w.size = n, watched[1 + steps + k] = (Watched){claim->domain, 0, w};
    }
    FOR(i, n) undefined += 0 * states[steps].error[i];
    Forms below = steps > 1 && claim->objective->below_count ? stacked(arena, states, steps) : states[0];
    Int count = 1 + steps * (1 + any(undefined != 0));
    Found found = bounded(arena, claim->objective, stacked(arena, states, steps + 1), &below, watched, count, block);

    V *blame = found.curvature, *slopes = found.slopes + n;
    FOR(i, n) blame[i] = 0.01 * blame[i] + 0.1 * found.slopes[i];
    FOR(k, steps * stages) {
        Int bands = new_columns(claim->stages[k % stages]);
        V effect = size_of(slopes, bands);
        FOR(i, n) blame[i] += effect * shares[k * n + i];
        slopes += bands;
    }
    store(call->value, &found.value, 1, block), store(call->point, found.point, 1 + n, block), store(call->blame, blame, n, block);
}

Int decrease(const Boxes *call, char *memory, Int bytes) {
    const Decrease *claim = call->claim;
    Arena arena = arena_of(memory, bytes);
    Int steps = claim->steps, size = claim->n, columns = 1 + claim->n;
    Signal **signals = reserve(&arena, claim->stage_count * sizeof(Signal *));
    Forms *states = reserve(&arena, (steps + 1) * sizeof(Forms));
    Watched *watched = reserve(&arena, (2 * steps + 1) * sizeof(Watched));
    if (!(signals && states && watched)) return 1;
    FOR(s, claim->stage_count) size += new_columns(claim->stages[s]), columns += steps * new_columns(claim->stages[s]);
    FOR(s, claim->stage_count) if (!(signals[s] = signals_for(&arena, claim->stages[s], size, columns))) return 1;
    Int rows = (steps + 1) * (size + claim->guards->rows + claim->domain->rows) + claim->roi->rows;
    if (!fits(&arena, 2 * (rows + columns + 8) * (columns + 4))) return 1;
    EACH_BLOCK(block, call->count) {
        arena.next = arena.start;
        decrease_block(&arena, call, block, signals, states, watched);
        if (arena.full) return 1;
    }
    return 0;
}

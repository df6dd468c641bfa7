/* What a grown box needs at each step, as in verifiers/boxes/flow.py and cores.py. */

/* `_into_ellipsoid`, of forms whose errors are still to become generators. */
typedef struct { const Stored *x, *shorter; const double *metric; double gamma; } Shorten;

Int shorten(const Shorten *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int n = call->x->size, others = call->x->columns - 1, kept = call->shorter->columns - 1 - 2 * n;
    if (!fits(&arena, n * (others + n + 1))) return 1;
    EACH_BLOCK(block, call->x->count) {
        arena.next = arena.start;
        Forms x = load_forms(&arena, call->x, 0, block), y = new_forms(&arena, n, call->shorter->columns);
        /* A row for each generator but the box's own. The ellipsoid's come first. */
        Grid G = new_grid(&arena, others, n), metric = new_grid(&arena, n, n), Y = grid(y.Z, n, y.columns);
        FOR(i, n * n) metric.at[i] = call->metric[i];
        EACH_ENTRY(G) OF(G, i, j) = i < others - n ? x.Z[j * x.columns + 1 + n + i] : i - (others - n) == j ? x.error[j] * (1 + call->gamma) : 0;
        Grid images = product(&arena, G, transposed(metric));
        V *lengths = take(&arena, others), *keys = take(&arena, others), *column = take(&arena, n);
        FOR(i, others) keys[i] = lengths[i] = root(dot(&OF(images, i, 0), &OF(images, i, 0), n));
        V own = root(dot(lengths, lengths, n)) + TINY, total = own;
        FOR(k, kept) {
            Mask row = pop_largest(keys + n, others - n) + n;
            row_at(column, G.at, n, row);
            FOR(i, n) OF(Y, i, 1 + 2 * n + k) = column[i];
            FOR(lane, LANES) {
                lengths[row[lane]][lane] = 0;
                FOR(i, n) OF(G, row[lane], i)[lane] = 0;
            }
        }
        FOR(i, others) lengths[i] = i < n ? own : lengths[i] + TINY, total += i < n ? 0 : lengths[i];
        cholesky(around(&arena, transposed(G), lengths, total, call->gamma), columns_of(Y, 1 + n, n));
        FOR(i, n) copy(&OF(Y, i, 0), x.Z + i * x.columns, 1 + n), y.error[i] = 0;
        store_forms(call->shorter, y, block);
    }
    return arena.full;
}

/* A bound on |z' P z|. */
typedef struct { const Stored *z; const Matrix *P, *sizes; double gamma, *most; } Highest;

Int highest(const Highest *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    if (!fits(&arena, (call->z->size + call->z->columns) * (call->z->columns + 4))) return 1;
    EACH_BLOCK(block, call->z->count) {
        arena.next = arena.start;
        V error, most = total_size(quadratic(&arena, load_forms(&arena, call->z, 0, block), call->P, 1, call->sizes, call->gamma, &error));
        most = (most + error) * (1 + call->gamma);
        store(call->most, &most, 1, block);
    }
    return arena.full;
}

typedef struct { const Stored *x; double *radius; } Radius;

Int radius(const Radius *call, char *memory, Int bytes) {
    const Stored *x = call->x;
    FOR(i, x->size) {
        double *restrict sum = call->radius + i * x->count;
        FOR(b, x->count) sum[b] = x->error[i * x->count + b];
        for (Int c = 1; c < x->columns; c++) FOR(b, x->count) sum[b] += __builtin_fabs(x->Z[(i * x->columns + c) * x->count + b]);
    }
    return 0;
}

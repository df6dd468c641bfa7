/* One validated step, as in verifiers/boxes/guesses.py and sweep.py. */

static Grid loaded_grid(Arena *arena, const double *array, Int rows, Int columns, Block block) {
    return grid(loaded(arena, array, rows * columns, block), rows, columns);
}

INLINE V span_of(V pull, V h) { return 1.15 * h / max(1 + pull * h / 2, pull * h); }

/* `Axes.of`, and `short_enough` in the place of h. */
typedef struct { Int n, count; const double *slope; double *h, *basis, *pull, *others; } Axes;

Int axes(const Axes *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int n = call->n;
    if (!fits(&arena, n * n)) return 1;
    EACH_BLOCK(block, call->count) {
        arena.next = arena.start;
        Grid A = loaded_grid(&arena, call->slope, n, n, block), scaled = new_grid(&arena, n, n), turn = identity(&arena, n);
        V size = norm(A) + TINY, h = *loaded(&arena, call->h, 1, block), *pull = take(&arena, n);
        EACH_ENTRY(A) OF(scaled, i, j) = number(OF(A, i, j) / size);
        diagonalise((Square){n, product(&arena, transposed(scaled), scaled).at}, turn.at, n);
        Grid off = product(&arena, transposed(turn), turn), basis = scaled;
        FOR(i, n) OF(off, i, i) -= 1;
        Mask fine = norm(off) < n * 0x1p-48;
        EACH_ENTRY(A) OF(basis, i, j) = fine ? OF(turn, j, i) : (double)(i == j);
        Grid others = product(&arena, transposed(basis), product(&arena, A, basis)), power = off;
        FOR(i, n) OF(others, i, i) += pull[i] = max(-OF(others, i, i), 0);
        EACH_ENTRY(A) OF(power, i, j) = span_of(pull[i], h) * (OF(others, i, j) = abs(OF(others, i, j)));
        size = norm(power) + TINY;
        EACH_ENTRY(A) OF(power, i, j) /= size;
        FOR(times, 3) power = product(&arena, power, power);
        V excess = size * root(root(root(norm(product(&arena, power, power)) / (norm(power) + TINY)))) / 0.2;
        h /= excess > 1 ? excess : 1;
        store(call->h, &h, 1, block), store(call->basis, basis.at, n * n, block);
        store(call->pull, pull, n, block), store(call->others, others.at, n * n, block);
    }
    return arena.full;
}

typedef struct { Int n, columns, count; const double *slope, *rate, *band, *basis, *pull, *others, *h, *least; double *chord, *slack; } Guess;

Int guess(const Guess *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int n = call->n, columns = call->columns;
    if (!fits(&arena, n * (n + columns + 1))) return 1;
    EACH_BLOCK(block, call->count) {
        arena.next = arena.start;
        Grid A = loaded_grid(&arena, call->slope, n, n, block), rate = loaded_grid(&arena, call->rate, n, columns, block);
        Grid turn = transposed(loaded_grid(&arena, call->basis, n, n, block)), others = loaded_grid(&arena, call->others, n, n, block);
        V h = *loaded(&arena, call->h, 1, block), least = *loaded(&arena, call->least, 1, block), *spans = loaded(&arena, call->pull, n, block);
        Grid chord = product(&arena, integral_of(&arena, A, h), columns_of(rate, 0, 1)), bend = product(&arena, A, chord);
        FOR(i, n) bend.at[i] /= 2, OF(rate, i, 0) += bend.at[i] - chord.at[i] / h;
        Grid needed = product(&arena, absolute(&arena, turn), loaded_grid(&arena, call->band, n, 1, block));
        Grid drift = product(&arena, turn, rate), bent = product(&arena, turn, bend), slack = bend;
        FOR(i, n) {
            needed.at[i] = 2 * needed.at[i] + row_size(drift, i) + abs(bent.at[i]);
            spans[i] = span_of(spans[i], h), slack.at[i] = spans[i] * needed.at[i] + least;
        }
        FOR(times, 6) {
            slack = product(&arena, others, slack);
            FOR(i, n) slack.at[i] = spans[i] * (needed.at[i] + slack.at[i]) + least;
        }
        store(call->chord, chord.at, n, block), store(call->slack, slack.at, n, block);
    }
    return arena.full;
}

static Forms times(Arena *arena, Grid matrix, Forms x, const V *shift, double gamma) {
    Forms y = new_forms(arena, matrix.rows, x.columns);
    FOR(i, y.size) y.error[i] = map_row(x, &OF(matrix, i, 0), matrix.across, shift ? shift[i] : 0, gamma, y.Z + i * y.columns);
    measure(y);
    return y;
}

/* `Field._step`, once the rates are bounded on the guess. */
typedef struct {
    const Stored *x, *rates, *end;
    const double *h, *chord, *axes, *slack, *inside;
    double gamma;
    double *slope, *ahead, *band, *rate, *excess, *size;
} Step;

static void step_block(Arena *arena, const Step *call, Block block) {
    Forms x = load_forms(arena, call->x, 0, block), rates = load_forms(arena, call->rates, 0, block);
    Int n = x.size, columns = x.columns;
    double gamma = call->gamma;
    V h = *loaded(arena, call->h, 1, block), *chord = loaded(arena, call->chord, n, block), *slack = loaded(arena, call->slack, n, block);
    Grid axes = loaded_grid(arena, call->axes, n, n, block), R = grid(rates.Z, n, rates.columns);

    V *shift = take(arena, n), excess = -INF;
    FOR(i, n) shift[i] = -chord[i] / h;
    Forms drift = times(arena, transposed(axes), times(arena, identity(arena, n), rates, shift, gamma), 0, gamma);
    FOR(i, n) {
        V back = max(-drift.Z[i * drift.columns + columns + 1 + i], 0);
        excess = max(excess, (drift.sizes[i] * (1 + gamma) - back) / max(slack[i] / h + back / 2, back));
    }
    excess = (*loaded(arena, call->inside, 1, block) > 0) & (abs(excess) < INF) ? excess * (1 + gamma) : INF;

    Forms moves = new_forms(arena, n, 2 + n);
    Grid along = new_grid(arena, n, n), M = grid(moves.Z, n, 2 + n);
    EACH_ENTRY(along) OF(along, i, j) = OF(R, i, columns + 1 + j) / slack[j], OF(M, i, 2 + j) = OF(axes, i, j) * slack[j];
    FOR(i, n) OF(M, i, 0) = OF(M, i, 1) = chord[i] / 2, moves.error[i] = gamma * (abs(chord[i]) + size_of(slack, n)) + TINY;
    measure(moves);
    Grid slope = product(arena, along, transposed(axes)), A = along;
    EACH_ENTRY(slope) OF(slope, i, j) = abs(OF(slope, i, j)) < INF ? OF(slope, i, j) : 0, OF(A, i, j) = excess < 1 ? OF(slope, i, j) : 0;
    Forms pull = times(arena, slope, moves, 0, gamma);
    Grid q = columns_of(R, 0, columns), d = new_grid(arena, n, R.columns - columns - n);
    V *box = take(arena, n), *band = take(arena, n);
    FOR(i, n) {
        V error = rates.error[i] + pull.error[i] + gamma * (rates.sizes[i] + pull.sizes[i]);
        OF(R, i, 0) -= pull.Z[i * (2 + n)];
        FOR(j, 1 + n) OF(R, i, columns + j) -= pull.Z[i * (2 + n) + 1 + j];
        FOR(j, d.columns) OF(d, i, j) = OF(R, i, columns + j + (j ? n : 0));
        box[i] = size_of(&OF(R, i, columns + 1), n) + error, band[i] = row_size(d, i) + box[i];
    }

    Grid metric = product(arena, transposed(A), A);
    EACH_ENTRY(metric) OF(metric, i, j) = OF(metric, i, j) * (h * h) + (double)(i == j);
    Response linear = response(arena, A, h, d, box, metric, gamma);
    Forms constant = new_forms(arena, n, columns);
    EACH_ENTRY(q) constant.Z[i * columns + j] = OF(q, i, j), constant.error[i] = 0 * box[i];
    measure(constant);
    Forms move = times(arena, linear.integral, constant, 0, gamma);
    V missed = linear.error + linear.integral_error * norm(q), undefined = 0, size = 0;
    FOR(i, n) x.error[i] += move.error[i] + gamma * (x.sizes[i] + move.sizes[i]) + missed;
    FOR(i, n * columns) x.Z[i] += move.Z[i];
    Grid ball = columns_of(grid(x.Z, n, columns), columns - n, n);
    cholesky(summed(arena, product(arena, ball, transposed(ball)), linear.ellipsoid, metric, gamma), ball);
    Grid ahead = product(arena, A, grid(move.Z, n, columns)), of_ball = product(arena, A, ball);
    EACH_ENTRY(q) OF(ahead, i, j) = j < columns - n ? OF(ahead, i, j) + OF(q, i, j) : OF(of_ball, i, j - (columns - n));

    FOR(i, n) undefined += 0 * (size_of(x.Z + i * columns, columns) + x.error[i]), size = max(size, OF(linear.ellipsoid, i, i));
    excess = undefined == 0 ? excess : INF, size = root(size);
    store_forms(call->end, x, block), store(call->slope, slope.at, n * n, block), store(call->band, band, n, block);
    store(call->ahead, ahead.at, n * columns, block), store(call->rate, constant.Z, n * columns, block);
    store(call->excess, &excess, 1, block), store(call->size, &size, 1, block);
}

Int step(const Step *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    if (!fits(&arena, call->x->size * (2 * call->rates->columns + 2))) return 1;
    EACH_BLOCK(block, call->x->count) arena.next = arena.start, step_block(&arena, call, block);
    return arena.full;
}

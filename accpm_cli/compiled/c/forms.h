/* Affine forms, as in verifiers/boxes/forms.py. */

/* NumPy's arrays: Z (size, columns, count) and error (size, count). */
typedef struct { Int size, columns, count; double *Z, *error; } Stored;
/* One block of those. `sizes` holds each entry's `Forms.size`. */
typedef struct { Int size, columns; V *Z, *error, *sizes; } Forms;

static Forms new_forms(Arena *arena, Int size, Int columns) {
    return (Forms){size, columns, zeros(arena, size * columns), take(arena, size), take(arena, size)};
}

static void measure(Forms x) { FOR(i, x.size) x.sizes[i] = size_of(x.Z + i * x.columns, x.columns) + x.error[i]; }

/* Each box takes its `source` among the stored forms, if that is given. */
static Forms load_forms(Arena *arena, const Stored *from, const Int *source, Block block) {
    Int entries = from->size * from->columns;
    Forms x = {from->size, from->columns, take(arena, entries), take(arena, from->size), take(arena, from->size)};
    if (source) FOR(lane, LANES) {
        Int own = source[box_of(block, lane)];
        FOR(i, entries) x.Z[i][lane] = from->Z[i * from->count + own];
        FOR(i, x.size) x.error[i][lane] = from->error[i * from->count + own];
    }
    else load(x.Z, from->Z, entries, block), load(x.error, from->error, x.size, block);
    measure(x);
    return x;
}

static void store_forms(const Stored *to, Forms x, Block block) {
    store(to->Z, x.Z, x.size * x.columns, block), store(to->error, x.error, x.size, block);
}

/* One row of `Forms.mapped`: it fills `row`, and gives the error. */
INLINE V map_row(Forms x, const V *weights, Int step, V shift, double gamma, V *row) {
    V error = gamma * abs(shift) + TINY;
    FOR(j, x.size) error += (abs(weights[j * step]) + TINY) * (x.error[j] + gamma * x.sizes[j]);
    Int first = 0;
    for (; first + 4 <= x.columns; first += 4) {
        V sums[4] = {0};
        FOR(j, x.size) {
#pragma unroll
            for (int c = 0; c < 4; c++) sums[c] += weights[j * step] * x.Z[j * x.columns + first + c];
        }
        copy(row + first, sums, 4);
    }
    for (; first < x.columns; first++) {
        V sum = 0;
        FOR(j, x.size) sum += weights[j * step] * x.Z[j * x.columns + first];
        row[first] = sum;
    }
    row[0] += shift;
    return error;
}

/* A matrix or a shift is one for all the boxes, unless it is each one's `own`. */
typedef struct {
    const Stored *x, *image;
    const double *matrix, *shift;
    Int own_matrix, own_shift;
    double gamma;
} Mapped;

Int mapped(const Mapped *call, char *memory, Int bytes) {
    Arena arena = arena_of(memory, bytes);
    Int size = call->x->size, rows = call->image->size, columns = call->x->columns;
    if (!fits(&arena, 2 * (rows + size + 1) * (size + columns + 2))) return 1;
    V *matrix = take(&arena, rows * size), *shift = take(&arena, rows);
    if (!call->own_matrix) FOR(i, rows * size) matrix[i] = call->matrix[i];
    if (!call->own_shift) FOR(i, rows) shift[i] = call->shift[i];
    char *mark = arena.next;
    EACH_BLOCK(block, call->x->count) {
        arena.next = mark;
        Forms x = load_forms(&arena, call->x, 0, block), y = new_forms(&arena, rows, columns);
        if (call->own_matrix) load(matrix, call->matrix, rows * size, block);
        if (call->own_shift) load(shift, call->shift, rows, block);
        FOR(i, rows) y.error[i] = map_row(x, matrix + i * size, 1, shift[i], call->gamma, y.Z + i * columns);
        store_forms(call->image, y, block);
    }
    return arena.full;
}

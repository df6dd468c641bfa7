/* A frame's graph as model/layout.py lays it out, and products with its weights. */

/* Each four rows have a range of columns outside which they are zero. */
typedef struct { Int rows, columns; const double *entries; const Int *ranges; } Matrix;
typedef struct { Int source; const Matrix *W, *sizes, *transposed; } Term;

/* For kinks: slope, kink, threshold, sector. For products: slope. For curves: slope, centre, value,
 * reach, half a bound on the curvature, and half the curvature itself. */
typedef struct { double slope, kink, threshold, sector, unused[2]; } Kink;
typedef struct { double slope, centre, value, reach, bound, bend; } Curve;
typedef union { Kink kink; Curve curve; } Gate;

typedef struct { Int kind, rows, term_count; const Term *const *terms; const Gate *gates; } Layer;
/* Its output is one more layer, after the `count` with gates. */
typedef struct { Int count; const Layer *const *layers; } Graph;

#define ROWS 4
#define COLUMNS (LANES / 2 + LANES / 8)

/* The rows of a source that are not all zero. In a trained network most ReLUs are off on a block. */
#define MOST_LISTED 2048
typedef struct { Int count; short rows[MOST_LISTED]; } Live;

INLINE void add_tile(const Matrix *W, Int row, const Live *live, const V *from, Int step, V *to, Int stride, const int columns) {
    const double *w = W->entries + row * W->columns;
    Int first = W->ranges[row / ROWS * 2], last = W->ranges[row / ROWS * 2 + 1];
    V sums[ROWS][COLUMNS] = {0};
#define ADD(j)                                                                                     \
    _Pragma("unroll") for (int k = 0; k < ROWS * columns; k++)                                     \
        sums[k / columns][k % columns] += w[(j) * ROWS + k / columns] * from[(j) * step + k % columns]
    if (live->count < last - first) FOR(i, live->count) { ADD(live->rows[i]); }
    else for (Int j = first; j < last; j++) { ADD(j); }
#pragma unroll
    for (int r = 0; r < ROWS; r++)
        if (row + r < W->rows) {
#pragma unroll
            for (int c = 0; c < columns; c++) to[(row + r) * stride + c] += sums[r][c];
        }
}

/* Adds W @ from, which has so many columns, to the first columns of a matrix with `stride`. */
static void add_product(const Matrix *W, const V *from, Int columns, V *to, Int stride) {
    Live live;
    live.count = W->rows >= 4 * ROWS && W->columns <= MOST_LISTED ? 0 : W->columns;
    if (!live.count) FOR(j, W->columns) {
        Mask used = from[j * columns] != 0;
        if (!any(used)) FOR(c, columns) used |= from[j * columns + c] != 0;
        live.rows[live.count] = j, live.count += any(used);
    }
    for (Int first = 0; first < columns; first += COLUMNS)
        for (Int row = 0; row < W->rows; row += ROWS) {
#define TILE(count) add_tile(W, row, &live, from + first, columns, to + first, stride, count); break
            switch (smaller(columns - first, COLUMNS)) {
            case 1: TILE(1);
            case 2: TILE(2);
#if COLUMNS > 2
            case 3: TILE(3);
            case 4: TILE(4);
            default: TILE(5);
#endif
            }
        }
}

/* The entries are stored in panels of four rows, column by column. */
INLINE double entry(const Matrix *W, Int row, Int column) {
    return W->entries[row / ROWS * ROWS * W->columns + column * ROWS + row % ROWS];
}

static Int widest_layer(const Graph *graph) {
    Int most = 0;
    FOR(k, graph->count + 1) most = larger(most, graph->layers[k]->rows);
    return most;
}

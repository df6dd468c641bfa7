/* Small square matrices, one in each lane. */

typedef struct { Int size; V *at; } Square;
#define AT(Q, i, j) (Q).at[(i) * (Q).size + (j)]

static Square new_square(Arena *arena, Int size) { return (Square){size, take(arena, size * size)}; }

static Square copy_of(Arena *arena, Square Q) {
    Square R = new_square(arena, Q.size);
    copy(R.at, Q.at, Q.size * Q.size);
    return R;
}

INLINE V total_size(Square Q) { return size_of(Q.at, Q.size * Q.size); }

/* A positive definite matrix becomes L and the reciprocals of D, in its lower half. */
static void factorise(Square A) {
    FOR(i, A.size) {
        V *row = &AT(A, i, 0);
        FOR(j, i) row[j] -= dot(row, &AT(A, j, 0), j);
        V pivot = row[i];
        FOR(j, i) {
            V scaled = row[j] * AT(A, j, j);
            pivot -= row[j] * scaled, row[j] = scaled;
        }
        row[i] = 1 / pivot;
    }
}

static void solve(Square factors, V *x) {
    FOR(i, factors.size) x[i] -= dot(&AT(factors, i, 0), x, i);
    FOR(i, factors.size) x[i] *= AT(factors, i, i);
    for (Int i = factors.size - 1; i > 0; i--) FOR(j, i) x[j] -= AT(factors, i, j) * x[i];
}

/* Jacobi's method makes a symmetric matrix diagonal. Each of its turns acts on the rows of `axes`,
 * which has so many columns. */
static void diagonalise(Square A, V *axes, Int columns) {
    V least = 0x1p-53 * total_size(A);
    for (Int sweep = 0, turned = 1; turned && sweep < 16; sweep++) {
        turned = 0;
        FOR(q, A.size) FOR(p, q) {
            Mask turns = abs(AT(A, p, q)) > least;
            if (!any(turns)) continue;
            V ratio = (AT(A, q, q) - AT(A, p, p)) / (2 * AT(A, p, q));
            V t = turns ? (ratio < 0 ? (V)-1 : (V)1) / (abs(ratio) + root(ratio * ratio + 1)) : 0;
            V c = 1 / root(t * t + 1), s = t * c;
#define TURN(first, second) { V a = first, b = second; first = c * a - s * b, second = s * a + c * b; }
            FOR(k, A.size) TURN(AT(A, k, p), AT(A, k, q));
            FOR(k, A.size) TURN(AT(A, p, k), AT(A, q, k));
            FOR(k, columns) TURN(axes[p * columns + k], axes[q * columns + k]);
            turned = 1;
        }
    }
}

/* Any matrix, which may be a part or the transpose of another. */
typedef struct { Int rows, columns, down, across; V *at; } Grid;
#define OF(G, i, j) (G).at[(i) * (G).down + (j) * (G).across]

INLINE Grid grid(V *at, Int rows, Int columns) { return (Grid){rows, columns, columns, 1, at}; }
INLINE Grid new_grid(Arena *arena, Int rows, Int columns) { return grid(take(arena, rows * columns), rows, columns); }
INLINE Grid transposed(Grid G) { return (Grid){G.columns, G.rows, G.across, G.down, G.at}; }
INLINE Grid columns_of(Grid G, Int first, Int count) { return (Grid){G.rows, count, G.down, G.across, &OF(G, 0, first)}; }
#define EACH_ENTRY(G) FOR(i, (G).rows) FOR(j, (G).columns)

static Grid product(Arena *arena, Grid left, Grid right) {
    Grid found = new_grid(arena, left.rows, right.columns);
    EACH_ENTRY(found) {
        V sum = 0;
        FOR(k, left.columns) sum += OF(left, i, k) * OF(right, k, j);
        OF(found, i, j) = sum;
    }
    return found;
}

static Grid absolute(Arena *arena, Grid G) {
    Grid found = new_grid(arena, G.rows, G.columns);
    EACH_ENTRY(G) OF(found, i, j) = abs(OF(G, i, j));
    return found;
}

static V row_size(Grid G, Int i) {
    V sum = 0;
    FOR(j, G.columns) sum += abs(OF(G, i, j));
    return sum;
}

/* The largest row sum of sizes. */
static V norm(Grid G) {
    V most = 0;
    FOR(i, G.rows) most = max(most, row_size(G, i));
    return most;
}

static Grid identity(Arena *arena, Int n) {
    Grid found = new_grid(arena, n, n);
    EACH_ENTRY(found) OF(found, i, j) = (double)(i == j);
    return found;
}

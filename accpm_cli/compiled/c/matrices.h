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

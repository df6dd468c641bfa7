/* A number for each of several boxes at once, so that the kernel reads as scalar code.
 *
 * Each file follows the NumPy function that it names, with the same allowances and hints. Sums may
 * be fused, which those allowances cover, and nothing is reordered.
 */

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif

typedef long long Int;
typedef double V __attribute__((ext_vector_type(LANES)));
typedef __typeof__((V)0 < (V)0) Mask;

#define FOR(i, n) for (Int i = 0, end_of_##i = (n); i < end_of_##i; i++)
#define INLINE static inline __attribute__((always_inline))
#define TINY 0x1p-400
#define INF __builtin_inf()
#define NAN __builtin_nan("")
#define LARGEST 0x1.fffffffffffffp1023
#define PI 3.141592653589793
#define abs __builtin_elementwise_abs
#define root __builtin_elementwise_sqrt
#define ceil __builtin_elementwise_ceil
#define floor __builtin_elementwise_floor
#define any(mask) (__builtin_reduce_or(mask) != 0)

/* As NumPy's, these keep a NaN. */
INLINE V max(V a, V b) { return (a > b) | (a != a) ? a : b; }
INLINE V min(V a, V b) { return (a < b) | (a != a) ? a : b; }
INLINE V clip(V a) { return min(max(a, -1), 1); }
INLINE V number(V a) { return a == a ? min(max(a, -LARGEST), LARGEST) : 0; }
INLINE V one_if(Mask holds) { return holds ? (V)1 : (V)0; }
INLINE V sign(V a) { return a == a ? one_if(a > 0) - one_if(a < 0) : a; }
INLINE Int larger(Int a, Int b) { return a > b ? a : b; }
INLINE Int smaller(Int a, Int b) { return a < b ? a : b; }

INLINE V dot(const V *a, const V *b, Int n) {
    V sum = 0;
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

INLINE V size_of(const V *a, Int n) {
    V even = 0, odd = 0;
    FOR(i, n / 2) even += abs(a[2 * i]), odd += abs(a[2 * i + 1]);
    return n % 2 ? even + odd + abs(a[n - 1]) : even + odd;
}

INLINE void copy(V *to, const V *from, Int n) { FOR(i, n) to[i] = from[i]; }

/* Memory for one call. Once it is `full` it hands out the same again, and the results are void.
 * So each entry point first makes sure that its largest array fits. */
typedef struct { char *start, *next, *end; Int full; } Arena;

static Arena arena_of(char *memory, Int bytes) {
    char *start = memory + (-(__UINTPTR_TYPE__)memory & 63);
    return (Arena){start, start, memory + bytes, 0};
}

static Int fits(const Arena *arena, Int count) {
    return count < (arena->end - arena->start) / (Int)sizeof(V) / 2;
}

INLINE V *take(Arena *arena, Int count) {
    if (count > (arena->end - arena->next) / (Int)sizeof(V))
        arena->next = arena->start, arena->full = 1;
    V *found = (V *)arena->next;
    arena->next += count * sizeof(V);
    return found;
}

INLINE V *zeros(Arena *arena, Int count) {
    V *found = take(arena, count);
    FOR(i, count) found[i] = 0;
    return found;
}

/* For indices and pointers, which `take` must never hand out again. It gives 0 if there is no room. */
static void *reserve(Arena *arena, Int bytes) {
    if (bytes > (arena->end - arena->start) / 2) return 0;
    void *found = arena->start;
    arena->next = arena->start += (bytes + 63) / 64 * 64;
    return found;
}

/* Some boxes of arrays whose last axis has `count` entries. Spare lanes repeat the last box. */
typedef struct { Int first, used, count; } Block;

#define EACH_BLOCK(block, total)                                                                   \
    for (Block block = {0, 0, total};                                                              \
         block.used = smaller(LANES, block.count - block.first), block.used > 0;                   \
         block.first += LANES)

INLINE Int box_of(Block block, Int lane) { return block.first + smaller(lane, block.used - 1); }

static void load(V *to, const double *array, Int rows, Block block) {
    if (block.used == LANES)
        FOR(i, rows) {
            const double *from = array + i * block.count + block.first;
            __builtin_memcpy(to + i, from, sizeof(V)), __builtin_prefetch(from + 3 * LANES, 0, 2);
        }
    else
        FOR(i, rows) FOR(lane, LANES) to[i][lane] = array[i * block.count + box_of(block, lane)];
}

static void store(double *array, const V *from, Int rows, Block block) {
    if (block.used == LANES)
        FOR(i, rows) __builtin_memcpy(array + i * block.count + block.first, from + i, sizeof(V));
    else
        FOR(i, rows) FOR(lane, block.used) array[i * block.count + block.first + lane] = from[i][lane];
}

static V *loaded(Arena *arena, const double *array, Int rows, Block block) {
    V *found = take(arena, rows);
    load(found, array, rows, block);
    return found;
}

/* In each lane, the first place of the largest key. That key is then taken out. */
static Mask pop_largest(V *keys, Int count) {
    V best = -INF;
    Mask place = -1;
    FOR(i, count) {
        Mask better = (keys[i] > best) | ((place < 0) & (keys[i] == keys[i]));
        best = better ? keys[i] : best, place = better ? (Mask)i : place;
    }
    place = place < 0 ? 0 : place;
    FOR(lane, LANES) keys[place[lane]][lane] = NAN;
    return place;
}

/* In each lane, its own row of a matrix. */
static void row_at(V *to, const V *matrix, Int columns, Mask row) {
    FOR(lane, LANES) FOR(j, columns) to[j][lane] = matrix[row[lane] * columns + j][lane];
}

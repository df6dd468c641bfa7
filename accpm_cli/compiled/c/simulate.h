/* A graph's output at many states, as in model/gates.py. */

#define AT_ONCE 4

INLINE void apply_curves(const Int kind, const Layer *layer, V *a) {
    FOR(i, layer->rows * AT_ONCE) {
        Curve gate = layer->gates[i / AT_ONCE].curve;
        V change = curve(kind, gate.centre + a[i]) - gate.value;
        a[i] = abs(a[i]) < 1e-6 * gate.reach ? (gate.slope + gate.bend * a[i]) * a[i] : change;
    }
}

static void apply(const Layer *layer, V *a) {
    Int count = layer->rows * AT_ONCE, half = count / 2;
    if (layer->kind == KINKS) FOR(i, count) {
        Kink gate = layer->gates[i / AT_ONCE].kink;
        a[i] = (max(a[i], gate.threshold) - gate.threshold) * gate.kink + gate.slope * a[i];
    }
    else if (layer->kind == PRODUCT) FOR(i, half) {
        a[i] *= layer->gates[i / AT_ONCE].kink.slope + a[half + i];
        a[half + i] *= layer->gates[(half + i) / AT_ONCE].kink.slope;
    }
    else if (layer->kind == TANH) apply_curves(TANH, layer, a);
    else apply_curves(layer->kind, layer, a);
}

typedef struct { const Graph *graph; Int size, count; const double *y; double *output; } Simulate;

Int simulate(const Simulate *call, char *memory, Int bytes) {
    const Graph *graph = call->graph;
    Arena arena = arena_of(memory, bytes);
    V **signals = reserve(&arena, (graph->count + 2) * sizeof(V *));
    Int outputs = graph->layers[graph->count]->rows;
    if (!signals || !fits(&arena, AT_ONCE * larger(call->size, widest_layer(graph)))) return 1;
    for (Int first = 0; first < call->count && !arena.full; first += AT_ONCE * LANES) {
        Block blocks[AT_ONCE];
        Int used = smaller(AT_ONCE, (call->count - first + LANES - 1) / LANES);
        arena.next = arena.start;
        signals[0] = zeros(&arena, call->size * AT_ONCE);
        FOR(k, used) {
            blocks[k] = (Block){first + k * LANES, smaller(LANES, call->count - first - k * LANES), call->count};
            FOR(i, call->size) load(signals[0] + i * AT_ONCE + k, call->y + i * call->count, 1, blocks[k]);
        }
        /* A weight of zero is passed over here, but what is undefined must reach the output. */
        V undefined[AT_ONCE] = {0};
        FOR(index, graph->count + 1) {
            const Layer *layer = graph->layers[index];
            V *a = signals[index + 1] = zeros(&arena, layer->rows * AT_ONCE);
            FOR(t, layer->term_count)
                add_product(layer->terms[t]->W, signals[layer->terms[t]->source], AT_ONCE, a, AT_ONCE);
            if (index == graph->count) break;
            apply(layer, a);
            FOR(i, layer->rows) FOR(k, AT_ONCE) undefined[k] += 0 * a[i * AT_ONCE + k];
        }
        FOR(i, outputs) FOR(k, used) {
            V value = signals[graph->count + 1][i * AT_ONCE + k] + undefined[k];
            store(call->output + i * call->count, &value, 1, blocks[k]);
        }
    }
    return arena.full;
}

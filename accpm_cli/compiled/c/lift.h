/* An enclosure of one stage's output, as in verifiers/boxes/gates.py. */

typedef struct {
    V *Z;          /* (rows, columns) */
    V *bounds;     /* (rows, 2): each row's size and error */
    Int columns;
    Int *own;      /* for each row, the column of its band, or 0; or else 0 itself */
    Input *inputs;
    Band *bands;
    V *pull;       /* (rows, axes) */
    V *adjoint;
    Int has_own;
} Signal;

/* The layers up to `last` are pushed forward. If it is `lean`, no gate gets a generator. */
typedef struct {
    const Graph *graph;
    double gamma;
    Int axes, last, lean;
    Ball ball;
    Int apart, metric_rows;
    const double *metric;
} Stage;

/* `known` is (2, jumps, count), or 0. */
typedef struct { const Stage *stage; Arena *arena; Signal *signals; Forms x; Block block; double *known; Int jumps; } Pass;

INLINE Int outputs_of(const Stage *stage) { return stage->graph->layers[stage->graph->count]->rows; }
INLINE Int new_columns(const Stage *stage) { return outputs_of(stage) + stage->apart; }

static Int gates_of(const Stage *stage) {
    Int count = 0;
    FOR(k, stage->graph->count) count += stage->graph->layers[k]->rows;
    return count;
}

/* (rows, 2): the sizes of the terms that a layer's inputs are summed from, and their errors. */
static V *weigh_bounds(Pass pass, const Layer *layer) {
    V *found = zeros(pass.arena, 2 * layer->rows), size = 1, error = 0;
    FOR(t, layer->term_count) {
        const Term *term = layer->terms[t];
        const V *bounds = pass.signals[term->source].bounds;
        add_product(term->sizes, bounds, 2, found, 2);
        FOR(j, term->W->columns) size += bounds[2 * j], error += bounds[2 * j + 1];
    }
    FOR(i, layer->rows) found[2 * i] += TINY * size, found[2 * i + 1] += TINY * error;
    return found;
}

static V *weigh_forms(Pass pass, const Layer *layer, Int columns) {
    V *A = zeros(pass.arena, layer->rows * columns);
    FOR(t, layer->term_count) {
        const Matrix *W = layer->terms[t]->W;
        const Signal *source = pass.signals + layer->terms[t]->source;
        add_product(W, source->Z, source->columns, A, columns);
        if (source->has_own) FOR(j, W->columns) {
            V width = source->bands[j].width;
            if (source->own[j]) FOR(i, layer->rows) A[i * columns + source->own[j]] += entry(W, i, j) * width;
        }
    }
    return A;
}

static void spread(Pass pass, const Layer *layer, const V *adjoint, Int sums) {
    FOR(t, layer->term_count) {
        const Term *term = layer->terms[t];
        Signal *source = pass.signals + term->source;
        if (!source->adjoint) source->adjoint = zeros(pass.arena, term->W->columns * sums);
        add_product(term->transposed, adjoint, sums, source->adjoint, sums);
    }
}

/* Sums of a layer's inputs, by `weights` (rows, sums) or else each by itself. It adds to `radius`, to
 * `blame` for so many axes, and lists the bands in `effects` if that is given. */
static Forms backward(Pass pass, Int index, const V *weights, Int sums, V *radius, Int axes, V *blame, V *effects) {
    const Layer *const *layers = pass.stage->graph->layers;
    V *centre = zeros(pass.arena, sums);
    if (!weights) weights = identity(pass.arena, sums).at;
    FOR(k, index + 1) pass.signals[k].adjoint = 0;
    pass.signals[0].adjoint = zeros(pass.arena, pass.x.size * sums);
    spread(pass, layers[index], weights, sums);
    for (Int k = index; k > 0; k--) {
        Signal *own = pass.signals + k;
        V undefined = 0, total = 0;
        FOR(j, layers[k - 1]->rows) {
            Band band = own->bands[j];
            undefined += 0 * (band.width + band.noise + band.offset + band.slope), total += band.width;
            if (own->adjoint) {
                V *adjoint = own->adjoint + j * sums, weight = 0;
                V slop = effects ? band.noise : band.width + band.noise;
                FOR(r, sums) {
                    V size = abs(adjoint[r]) + TINY;
                    centre[r] += adjoint[r] * band.offset, radius[r] += size * slop, weight += size;
                    if (effects) effects[r] = adjoint[r] * band.width;
                    adjoint[r] *= band.slope;
                }
                V share = axes ? weight * band.width / own->inputs[j].radius : 0;
                FOR(a, axes) blame[a] += own->pull[j * axes + a] * share;
            } else if (effects) FOR(r, sums) effects[r] = 0;
            if (effects) effects += sums;
        }
        FOR(r, sums) radius[r] += effects ? undefined + TINY * total : undefined;
        if (own->adjoint) spread(pass, layers[k - 1], own->adjoint, sums);
    }
    Forms v = new_forms(pass.arena, sums, pass.x.columns);
    FOR(r, sums)
        v.error[r] = map_row(pass.x, pass.signals[0].adjoint + r, sums, centre[r], pass.stage->gamma, v.Z + r * v.columns);
    return v;
}

static void find_bands(Pass pass, const Layer *layer, Signal *own, Int *jump) {
    const Stage *stage = pass.stage;
    Ball ball = stage->ball;
    double gamma = stage->gamma;
#define CURVES(kind) FOR(i, layer->rows) own->bands[i] = of_curve(kind, layer->gates[i].curve, own->inputs[i], gamma)
    if (layer->kind == KINKS) FOR(i, layer->rows) own->bands[i] = of_kink(layer->gates[i].kink, own->inputs[i], gamma);
    else if (layer->kind == PRODUCT) of_products(layer, own->Z, own->columns, own->inputs, gamma, ball, own->bands);
    else if (layer->kind == TANH) CURVES(TANH);
    else if (layer->kind == SQUARE) CURVES(SQUARE);
    else if (layer->kind < STEP) CURVES(layer->kind);
    else FOR(i, layer->rows) {
        V ends[2], *known[2] = {0, 0};
        if (pass.known) FOR(k, 2) load(known[k] = ends + k, pass.known + (k * pass.jumps + *jump) * pass.block.count, 1, pass.block);
        own->bands[i] = of_jump(layer->kind, layer->gates[i].curve, own->inputs[i], gamma, known);
        if (pass.known) FOR(k, 2) store(pass.known + (k * pass.jumps + *jump) * pass.block.count, ends + k, 1, pass.block);
        ++*jump;
    }
}

static void forward(Pass pass) {
    const Stage *stage = pass.stage;
    Ball ball = stage->ball;
    Int columns = pass.x.columns, jump = 0, axes = stage->axes;
    double gamma = stage->gamma;
    FOR(index, stage->graph->count) {
        const Layer *layer = stage->graph->layers[index];
        Signal *own = pass.signals + index + 1;
        Int rows = layer->rows;
        V *bounds = own->bounds = weigh_bounds(pass, layer);
        if (index <= stage->last) {
            own->Z = weigh_forms(pass, layer, columns), own->columns = columns;
            FOR(i, rows) bounds[2 * i + 1] += gamma * bounds[2 * i];
        } else {
            V *radius = take(pass.arena, rows);
            FOR(i, rows) radius[i] = gamma * bounds[2 * i];
            Forms a = backward(pass, index, 0, rows, radius, 0, 0, 0);
            own->Z = a.Z, own->columns = a.columns;
            FOR(i, rows) bounds[2 * i + 1] = (radius[i] + a.error[i]) * (1 + gamma);
        }
        own->inputs = (Input *)take(pass.arena, 4 * rows), own->bands = (Band *)take(pass.arena, 4 * rows);
        own->pull = take(pass.arena, rows * axes);
        FOR(i, rows) {
            const V *A = own->Z + i * own->columns;
            own->inputs[i] = input_of(A, own->columns, bounds[2 * i + 1], bounds[2 * i], gamma, ball);
            FOR(a, axes) own->pull[i * axes + a] = abs(A[1 + a]);
        }
        find_bands(pass, layer, own, &jump);
        own->has_own = index < stage->last - 1 && !stage->lean;
        FOR(i, rows) {
            Band band = own->bands[i];
            V gain = abs(band.slope), *A = own->Z + i * own->columns;
            bounds[2 * i] = gain * own->inputs[i].size + abs(band.offset) + band.width + band.noise;
            bounds[2 * i + 1] = gain * bounds[2 * i + 1] + band.noise + (own->has_own ? 0 : band.width);
            if (index >= stage->last) continue;
            FOR(c, own->columns) A[c] *= band.slope;
            A[0] += band.offset;
            if (own->has_own) own->own[i] = any(band.width != 0) ? columns++ : 0;
        }
    }
}

/* Of the effects (gates, m), a few become the rows of `kept`, and the rest is added to the radius. */
static void keep_widest(Pass pass, V *effects, Int gates, Int m, V *kept, V *radius) {
    const Stage *stage = pass.stage;
    V *keys = zeros(pass.arena, gates);
    FOR(j, gates) {
        FOR(i, stage->metric_rows) {
            V image = 0;
            FOR(r, m) image += stage->metric[i * m + r] * effects[j * m + r];
            keys[j] += image * image;
        }
        FOR(r, m) radius[r] += stage->gamma * abs(effects[j * m + r]);
    }
    FOR(k, stage->apart) {
        Mask gate = pop_largest(keys, gates);
        row_at(kept + k * m, effects, m, gate);
        FOR(lane, LANES) FOR(r, m) effects[gate[lane] * m + r][lane] = 0;
    }
    FOR(j, gates) FOR(r, m) radius[r] += abs(effects[j * m + r]);
    FOR(r, m) radius[r] += TINY;
}

/* The outputs, or their sums by `weights` (outputs, sums). `kept` gets the bands that stay apart. */
static Forms outputs(Pass pass, const V *weights, Int sums, V *kept, V *blame, V *total) {
    const Stage *stage = pass.stage;
    Forms x = pass.x;
    Int m = outputs_of(stage), gates = gates_of(stage);
    V *bounds = take(pass.arena, 2 * x.size);
    FOR(i, x.size) bounds[2 * i] = x.sizes[i], bounds[2 * i + 1] = x.error[i];
    pass.signals[0] = (Signal){x.Z, bounds, x.columns};
    forward(pass);

    V *reach = weigh_bounds(pass, stage->graph->layers[stage->graph->count]), *radius = zeros(pass.arena, sums);
    V *effects = stage->apart ? take(pass.arena, gates * m) : 0;
    FOR(i, m) {
        V rounding = stage->gamma * reach[2 * i] + TINY;
        if (weights) FOR(r, sums) radius[r] += (abs(weights[i * sums + r]) + TINY) * rounding;
        else radius[i] = rounding;
    }
    Forms v = backward(pass, stage->graph->count, weights, sums, radius, stage->axes, blame, effects);
    if (effects) keep_widest(pass, effects, gates, m, kept, radius);
    FOR(r, sums) v.error[r] = (radius[r] + v.error[r]) * (1 + stage->gamma);
    *total = size_of(radius, sums) + size_of(kept, stage->apart * m);
    return v;
}

/* w, and in `shares`, which start as zeros, each axis's share of its new generators. */
static Forms lifted(Pass pass, V *shares) {
    Int m = outputs_of(pass.stage), apart = pass.stage->apart;
    Forms x = pass.x, w = new_forms(pass.arena, x.size + m, x.columns + m + apart);
    char *mark = pass.arena->next;
    V *kept = take(pass.arena, apart * m), total;
    Forms v = outputs(pass, 0, m, kept, shares, &total);
    FOR(i, x.size) copy(w.Z + i * w.columns, x.Z + i * x.columns, x.columns), w.error[i] = x.error[i];
    FOR(r, m) {
        V *row = w.Z + (x.size + r) * w.columns;
        copy(row, v.Z + r * x.columns, x.columns);
        row[x.columns + r] = v.error[r], w.error[x.size + r] = 0;
        FOR(k, apart) row[x.columns + m + k] = kept[k * m + r];
    }
    FOR(a, pass.stage->axes) shares[a] /= total;
    measure(w), pass.arena->next = mark;
    return w;
}

/* For forms and sums of at most this size, with at most so many columns. It is 0 if there is no room. */
static Signal *signals_for(Arena *arena, const Stage *stage, Int size, Int columns) {
    const Graph *graph = stage->graph;
    Signal *signals = reserve(arena, (graph->count + 1) * sizeof(Signal));
    FOR(k, graph->count) {
        Int rows = graph->layers[k]->rows;
        if (!signals || !(signals[k + 1].own = reserve(arena, rows * sizeof(Int)))) return 0;
        columns += (k < stage->last - 1 && !stage->lean) || k > stage->last ? rows : 0;
    }
    Int largest = larger((widest_layer(graph) + size) * (columns + size + 4), gates_of(stage) * size);
    return fits(arena, 2 * largest) ? signals : 0;
}

/* With `weights` (outputs, sums, count) it is `lift_lean`. */
typedef struct { const Stage *stage; const Stored *x, *lifted; double *blame, *known; Int jumps; const double *weights; } Lift;

Int lift(const Lift *call, char *memory, Int bytes) {
    const Stage *stage = call->stage;
    Arena arena = arena_of(memory, bytes);
    Int sums = call->lifted->size;
    Signal *signals = signals_for(&arena, stage, call->x->size + sums, call->lifted->columns);
    if (!signals) return 1;
    EACH_BLOCK(block, call->x->count) {
        arena.next = arena.start;
        Pass pass = {stage, &arena, signals, load_forms(&arena, call->x, 0, block), block, call->known, call->jumps};
        V *blame = zeros(&arena, stage->axes), total;
        V *weights = call->weights ? loaded(&arena, call->weights, outputs_of(stage) * sums, block) : 0;
        store_forms(call->lifted, weights ? outputs(pass, weights, sums, 0, blame, &total) : lifted(pass, blame), block);
        store(call->blame, blame, stage->axes, block);
        if (arena.full) return 1;
    }
    return 0;
}

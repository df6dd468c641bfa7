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

typedef struct {
    const Graph *graph;
    const Stored *x, *lifted;
    double *blame;
    double gamma;
    Int axes, last, first_of_ball, last_of_ball;
    double *known;
    Int jumps;
    /* With `weights` (outputs, sums, count) it is `lift_lean`. */
    const double *weights;
    Int apart, metric_rows;
    const double *metric;
} Lift;

typedef struct { const Lift *call; Arena *arena; Signal *signals; Forms x; } Pass;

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
    const Layer *const *layers = pass.call->graph->layers;
    V *centre = zeros(pass.arena, sums);
    if (!weights) {
        V *identity = zeros(pass.arena, sums * sums);
        FOR(i, sums) identity[i * sums + i] = 1;
        weights = identity;
    }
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
        v.error[r] = map_row(pass.x, pass.signals[0].adjoint + r, sums, centre[r], pass.call->gamma, v.Z + r * v.columns);
    return v;
}

static void find_bands(Pass pass, const Layer *layer, Signal *own, Block block, Int *jump) {
    const Lift *call = pass.call;
    Ball ball = {call->first_of_ball, call->last_of_ball};
    double gamma = call->gamma;
#define CURVES(kind) FOR(i, layer->rows) own->bands[i] = of_curve(kind, layer->gates[i].curve, own->inputs[i], gamma)
    if (layer->kind == KINKS) FOR(i, layer->rows) own->bands[i] = of_kink(layer->gates[i].kink, own->inputs[i], gamma);
    else if (layer->kind == PRODUCT) of_products(layer, own->Z, own->columns, own->inputs, gamma, ball, own->bands);
    else if (layer->kind == TANH) CURVES(TANH);
    else if (layer->kind == SQUARE) CURVES(SQUARE);
    else if (layer->kind < STEP) CURVES(layer->kind);
    else FOR(i, layer->rows) {
        V ends[2], *known[2] = {0, 0};
        if (call->known) FOR(k, 2) load(known[k] = ends + k, call->known + (k * call->jumps + *jump) * block.count, 1, block);
        own->bands[i] = of_jump(layer->kind, layer->gates[i].curve, own->inputs[i], gamma, known);
        if (call->known) FOR(k, 2) store(call->known + (k * call->jumps + *jump) * block.count, ends + k, 1, block);
        ++*jump;
    }
}

static void forward(Pass pass, Block block) {
    const Lift *call = pass.call;
    Ball ball = {call->first_of_ball, call->last_of_ball};
    Int columns = pass.x.columns, jump = 0, axes = call->axes;
    double gamma = call->gamma;
    FOR(index, call->graph->count) {
        const Layer *layer = call->graph->layers[index];
        Signal *own = pass.signals + index + 1;
        Int rows = layer->rows;
        V *bounds = own->bounds = weigh_bounds(pass, layer);
        if (index <= call->last) {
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
        find_bands(pass, layer, own, block, &jump);
        own->has_own = index < call->last - 1 && !call->weights;
        FOR(i, rows) {
            Band band = own->bands[i];
            V gain = abs(band.slope), *A = own->Z + i * own->columns;
            bounds[2 * i] = gain * own->inputs[i].size + abs(band.offset) + band.width + band.noise;
            bounds[2 * i + 1] = gain * bounds[2 * i + 1] + band.noise + (own->has_own ? 0 : band.width);
            if (index >= call->last) continue;
            FOR(c, own->columns) A[c] *= band.slope;
            A[0] += band.offset;
            if (own->has_own) own->own[i] = any(band.width != 0) ? columns++ : 0;
        }
    }
}

/* Of the effects (gates, m), a few become the rows of `kept`, and the rest is added to the radius. */
static void keep_widest(Pass pass, V *effects, Int gates, Int m, V *kept, V *radius) {
    const Lift *call = pass.call;
    V *keys = zeros(pass.arena, gates);
    FOR(j, gates) {
        FOR(i, call->metric_rows) {
            V image = 0;
            FOR(r, m) image += call->metric[i * m + r] * effects[j * m + r];
            keys[j] += image * image;
        }
        FOR(r, m) radius[r] += call->gamma * abs(effects[j * m + r]);
    }
    FOR(k, call->apart) {
        Mask gate = pop_largest(keys, gates);
        row_at(kept + k * m, effects, m, gate);
        FOR(lane, LANES) FOR(r, m) effects[gate[lane] * m + r][lane] = 0;
    }
    FOR(j, gates) FOR(r, m) radius[r] += abs(effects[j * m + r]);
    FOR(r, m) radius[r] += TINY;
}

static void lift_block(Pass pass, Block block, Int gates) {
    const Lift *call = pass.call;
    const Layer *output = call->graph->layers[call->graph->count];
    Forms x = pass.x;
    Int m = output->rows, sums = call->weights ? call->lifted->size : m;
    double gamma = call->gamma;
    V *bounds = take(pass.arena, 2 * x.size), *blame = zeros(pass.arena, call->axes);
    FOR(i, x.size) bounds[2 * i] = x.sizes[i], bounds[2 * i + 1] = x.error[i];
    pass.signals[0] = (Signal){x.Z, bounds, x.columns};
    forward(pass, block);

    V *reach = weigh_bounds(pass, output), *radius = zeros(pass.arena, sums);
    V *weights = call->weights ? loaded(pass.arena, call->weights, m * sums, block) : 0;
    V *effects = call->apart ? take(pass.arena, gates * m) : 0, *kept = take(pass.arena, call->apart * m);
    FOR(i, m) {
        V rounding = gamma * reach[2 * i] + TINY;
        if (weights) FOR(r, sums) radius[r] += (abs(weights[i * sums + r]) + TINY) * rounding;
        else radius[i] = rounding;
    }
    Forms v = backward(pass, call->graph->count, weights, sums, radius, call->axes, blame, effects);
    if (effects) keep_widest(pass, effects, gates, m, kept, radius);
    FOR(r, sums) v.error[r] = (radius[r] + v.error[r]) * (1 + gamma);
    if (!weights) {
        Forms w = new_forms(pass.arena, x.size + m, call->lifted->columns);
        FOR(i, x.size) copy(w.Z + i * w.columns, x.Z + i * x.columns, x.columns), w.error[i] = x.error[i];
        FOR(r, m) {
            V *row = w.Z + (x.size + r) * w.columns;
            copy(row, v.Z + r * x.columns, x.columns);
            row[x.columns + r] = v.error[r], w.error[x.size + r] = 0;
            FOR(k, call->apart) row[x.columns + m + k] = kept[k * m + r];
        }
        V total = size_of(radius, m) + size_of(kept, call->apart * m);
        FOR(a, call->axes) blame[a] /= total;
        v = w;
    }
    store_forms(call->lifted, v, block), store(call->blame, blame, call->axes, block);
}

Int lift(const Lift *call, char *memory, Int bytes) {
    const Graph *graph = call->graph;
    Arena arena = arena_of(memory, bytes);
    Signal *signals = reserve(&arena, (graph->count + 1) * sizeof(Signal));
    Int gates = 0, columns = call->lifted->columns + call->lifted->size + 4;
    if (!signals) return 1;
    FOR(k, graph->count) {
        Int rows = graph->layers[k]->rows;
        if (!(signals[k + 1].own = reserve(&arena, rows * sizeof(Int)))) return 1;
        gates += rows, columns += (k < call->last - 1 && !call->weights) || k > call->last ? rows : 0;
    }
    Int rows = widest_layer(graph) + call->x->size + call->lifted->size;
    if (!fits(&arena, rows * columns) || !fits(&arena, gates * call->lifted->size)) return 1;
    EACH_BLOCK(block, call->x->count) {
        arena.next = arena.start;
        lift_block((Pass){call, &arena, signals, load_forms(&arena, call->x, 0, block)}, block, gates);
        if (arena.full) return 1;
    }
    return 0;
}

// The norm with a root per window:
//
//     misfit = Σ_windows √(E − 2a b + a² A),    E = ‖d‖²,    b = m·C[lag],    A = |R m|²,
//
// at the lag that is best for the window's group. No formula gives the best size a: one pass over
// the windows tries an axis of sizes, and a second scores the vertex of the parabola through the
// best three. A CPU keeps b and A between the passes, in its `Tiles`' array `kept`, of
// 2 × kRunNodes for each window. A GPU thread has no fast array, and works them out again.
//
// Along a meridian, b and A are those of m / cos δ, and a size is multiplied by cos δ to suit.
#pragma once
#include "meridian.h"

template <class V> constexpr bool kKeepsTerms = sizeof(V) > sizeof(float);

// N tensors deviatoric + tan δ · isotropic, all on one side of the equator.
template <int N, class V> struct Nodes {
    const V* deviatoric;
    V tan[N];
    bool north;
};

// Nodes of a run from `from` on. Those past its end repeat the last.
template <int N, class V> KERNEL_FN Nodes<N, V> nodes_of(const V* deviatoric, const Run& run, int from) {
    Nodes<N, V> nodes{deviatoric, {}, run.north != 0};
    EACH_NODE for (int j = 0; j < N; ++j) nodes.tan[j] = splat<V>(run.tan[from + j < kRunNodes ? from + j : kRunNodes - 1]);
    return nodes;
}

KERNEL_FN float cos_delta(const Problem& p, const Run& run, int at) {
    return p.deltas[4 * (run.first + (at < run.count ? at : run.count - 1))];
}

// For one tensor: the best correlation of the group that starts at `piece` and, if it Follows one
// window's table `own_rows`, that window's part of it. Returns the next group.
template <int Rank, bool Follows, class V, class Tiles>
OUTLINED_FN const Piece* best_lag(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                const V* u, V& peak, V& own) {
    V best = splat<V>(kLowest), at = splat<V>(0), lag = at;
    do {
        const float* row = tiles.template rows<Rank + 1>(p, *piece);
        for (int left = piece->count; left; --left, row += Rank + 1, lag = lag + (Rank + 1.0f)) {
            const V level = dot<Rank + 1>(row, u);
            if constexpr (Follows) at = level > best ? lag : at;
            best = larger(best, level);
        }
    } while (!piece++->ends_group);
    peak = best, own = splat<V>(0);
    if constexpr (Follows) {
        UNROLLED for (int k = 0; k <= Rank; ++k) own = madd(fetch(own_rows + k, at), u[k], own);
    }
    return piece;
}

// Nodes [At, N) take the best of the lags in `front`. A tie goes to the higher slot, so a lag that
// only another lane has put in the front cannot win.
template <int At, int N, bool Follows, int Rank, class V>
KERNEL_FN void follow_front(unsigned long long front, const Levels<Rank, V>& d, const float* rows,
                            const float* own_rows, int step, const V* tan, V* peak, V* own) {
    // A tile fits in registers; a remainder of one or two joins the last.
    constexpr int kTile = Follows ? 5 : kTileNodes, kCount = N - At <= kTile + 2 ? N - At : kTile;
    V best[kCount], part[kCount];
    UNROLLED for (int j = 0; j < kCount; ++j) best[j] = peak[At + j], part[j] = own[At + j];
    for (unsigned long long left = front; left; left &= left - 1) {
        const int slot = lowest_bit(left), row = slot * step;
        const V slope = splat<V>(rows[row + Rank]), level = d.again(slot, rows + row);
        if constexpr (Follows) {
            const V own_slope = splat<V>(own_rows[row + Rank]), own_level = dot<Rank>(own_rows + row, d.u);
            UNROLLED for (int j = 0; j < kCount; ++j) {
                const V tried = madd(tan[At + j], slope, level);
                part[j] = tried >= best[j] ? madd(tan[At + j], own_slope, own_level) : part[j];
                best[j] = larger(best[j], tried);
            }
        } else {
            UNROLLED for (int j = 0; j < kCount; ++j) best[j] = larger(best[j], madd(tan[At + j], slope, level));
        }
    }
    UNROLLED for (int j = 0; j < kCount; ++j) peak[At + j] = best[j], own[At + j] = part[j];
    if constexpr (At + kCount < N) follow_front<At + kCount, N, Follows>(front, d, rows, own_rows, step, tan, peak, own);
}

// `best_lag` at N nodes of a meridian, which share the search of meridian.h.
template <int Rank, bool Follows, int N, class V, class Tiles>
OUTLINED_FN const Piece* follow_run(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                  const V* u, const Nodes<N, V>& nodes, V* peak, V* own) {
    Levels<Rank, V> d;
    UNROLLED for (int k = 0; k < Rank; ++k) d.u[k] = u[k];
    UNROLLED for (int j = 0; j < N; ++j) peak[j] = splat<V>(kLowest), own[j] = splat<V>(0);
    do {
        const float* rows = tiles.template rows<Rank + 1>(p, *piece);
        const unsigned long long front = find_front(d, rows, piece->count, nodes.north);
        const int first = nodes.north ? 0 : (piece->count - 1) * (Rank + 1), step = nodes.north ? Rank + 1 : -Rank - 1;
        follow_front<0, N, Follows>(front, d, rows + first, own_rows + first, step, nodes.tan, peak, own);
        if constexpr (Follows) own_rows += piece->count * (Rank + 1);
    } while (!piece++->ends_group);
    return piece;
}

// A group with no isotropic part has one best lag for the whole meridian.
template <int Rank, bool Follows, int N, class V, class Tiles>
KERNEL_FN const Piece* best_lags(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                 const V* u, const Nodes<N, V>& nodes, V* peak, V* own) {
    if constexpr (N > 1) {
        if (piece < p.pieces + p.sloped) return follow_run<Rank, Follows>(p, tiles, piece, own_rows, u, nodes, peak, own);
    }
    piece = best_lag<Rank, Follows>(p, tiles, piece, own_rows, u, peak[0], own[0]);
    UNROLLED for (int j = 1; j < N; ++j) peak[j] = peak[0], own[j] = own[0];
    return piece;
}

// One window at each node. `correlation` is its part of the group's.
template <int Rank, int N, class V, class Visit>
KERNEL_FN void visit_window(const Part& part, const V* u, const Nodes<N, V>& nodes, const V* correlation, Visit& visit) {
    const V mixed = dot<Rank>(part.factor[0] + 1, u);
    V rest = splat<V>(0);
    UNROLLED for (int k = 1; k <= Rank; ++k) {
        const V r = dot<Rank>(part.factor[k] + 1, u);
        rest = madd(r, r, rest);
    }
    const V isotropic = splat<V>(part.factor[0][0]);
    const float data = part.energy, scale = part.scale;
    EACH_NODE for (int j = 0; j < N; ++j) {
        const V r = madd(nodes.tan[j], isotropic, mixed);
        visit(j, data, correlation[j] * scale, madd(r, r, rest));
    }
}

// Calls visit(node, E, b, A) for each window in turn. A group's last window has the correlation
// that the others leave, so a group of one or two takes a single pass over its lags.
template <int Rank, int N, class V, class Tiles, class Visit>
KERNEL_FN void each_window(const Problem& p, Tiles& tiles, const Nodes<N, V>& nodes, Visit visit) {
    const Part* part = p.parts;
    V left[N] = {};
    for (const Piece *group = p.pieces, *next = group; group < p.pieces + p.piece_count; group = next) {
        V u[Rank + 1], peak[N], own[N];
        UNROLLED for (int k = 0; k < Rank; ++k) u[k] = dot<5>(group->projection[k], nodes.deviatoric);
        u[Rank] = N == 1 ? nodes.tan[0] : splat<V>(0);
        if (group->part_count == 1) next = best_lags<Rank, false>(p, tiles, group, p.lags, u, nodes, left, own);
        for (int k = 1; k <= group->part_count; ++k, ++part) {
            if (k < group->part_count) {
                next = best_lags<Rank, true>(p, tiles, group, p.part_lags + (Rank + 1LL) * part->first, u, nodes, peak, own);
                UNROLLED for (int j = 0; j < N; ++j) left[j] = (k == 1 ? peak[j] : left[j]) - own[j];
            } else {
                UNROLLED for (int j = 0; j < N; ++j) own[j] = left[j];
            }
            visit_window<Rank>(*part, u, nodes, own, visit);
        }
    }
}

// `each_window`, which also fills `kept` if there is one.
template <int Rank, int N, class V, class Tiles, class Visit>
KERNEL_FN void keep_windows(const Problem& p, Tiles& tiles, const Nodes<N, V>& nodes, Visit visit) {
    if constexpr (kKeepsTerms<V>) {
        V* kept = tiles.kept;
        each_window<Rank>(p, tiles, nodes, [&](int j, float data, V b, V energy) {
            *kept++ = b, *kept++ = energy;
            visit(j, data, b, energy);
        });
    } else {
        each_window<Rank>(p, tiles, nodes, visit);
    }
}

template <class V> KERNEL_FN V squared_residual(float data, V b, V energy, V size) {
    return larger(madd(madd(size, energy, -(b + b)), size, splat<V>(data)), splat<V>(0));
}

// From the misfits y at p.sizes. The squared misfit is a parabola when there is one window.
template <class V> KERNEL_FN V best_size(const Problem& p, const V* y) {
    V lowest = splat<V>(-kLowest), at[3] = {}, of[3] = {};
    UNROLLED for (int j = 1; j < kSizes - 1; ++j) {
        UNROLLED for (int k = 0; k < 3; ++k) {
            at[k] = y[j] < lowest ? splat<V>(p.sizes[j - 1 + k]) : at[k];
            of[k] = y[j] < lowest ? y[j - 1 + k] : of[k];
        }
        lowest = smaller(lowest, y[j]);
    }
    const V before = (of[1] * of[1] - of[0] * of[0]) / (at[1] - at[0] + 1e-30f);
    const V after = (of[2] * of[2] - of[1] * of[1]) / (at[2] - at[1] + 1e-30f);
    const V share = before / larger(after - before, splat<V>(kDamping));
    const V vertex = 0.5f * (at[0] + at[1] - share * (at[2] - at[0]));
    return smaller(larger(vertex, at[0]), at[2]);
}

// The fits of N nodes. windows(visit) is one pass of `each_window` over them.
template <int N, class V, class Windows>
KERNEL_FN void fit_sizes(const Problem& p, Windows windows, const float* cos, Fit<V>* fits) {
    V y[N][kSizes] = {};
    windows([&](int j, float data, V b, V energy) {
        UNROLLED for (int k = 0; k < kSizes; ++k)
            y[j][k] = y[j][k] + root(squared_residual(data, b, energy, splat<V>(p.sizes[k] * cos[j])));
    });
    UNROLLED for (int j = 0; j < N; ++j) fits[j] = {splat<V>(0), best_size(p, y[j])};
    windows([&](int j, float data, V b, V energy) {
        fits[j].misfit = fits[j].misfit + root(squared_residual(data, b, energy, fits[j].size * cos[j]));
    });
}

// The fit of one of the `count` nodes whose terms were kept.
template <class V> OUTLINED_FN Fit<V> kept_fit(const Problem& p, const V* kept, int count, int node, float cos) {
    Fit<V> fit;
    const auto windows = [&](auto visit) {
        const V* terms = kept + 2 * node;
        for (int k = 0; k < p.part_count; ++k, terms += 2 * count) visit(0, p.parts[k].energy, terms[0], terms[1]);
    };
    fit_sizes<1>(p, windows, &cos, &fit);
    return fit;
}

template <int Rank, class V, class Tiles>
KERNEL_FN Fit<V> rooted_fit(const Problem& p, Tiles& tiles, const V* m) {
    const Nodes<1, V> tensor{m, {m[5]}, true};
    const float cos = 1;
    if constexpr (kKeepsTerms<V>) {
        keep_windows<Rank>(p, tiles, tensor, [](int, float, V, V) {});
        return kept_fit(p, tiles.kept, 1, 0, cos);
    } else {
        Fit<V> fit;
        fit_sizes<1>(p, [&](auto visit) { each_window<Rank>(p, tiles, tensor, visit); }, &cos, &fit);
        return fit;
    }
}

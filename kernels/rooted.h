// The norm with a root per window:
//
//     misfit = Σ_windows √(E − 2a b + a² A),    E = ‖d‖²,    b = m·C[lag],    A = |R m|²,
//
// at the lag that is best for the window's group. No formula gives the best size a: one pass over
// the windows tries an axis of sizes, and a second scores the vertex of the parabola through the
// best three. A CPU keeps the terms between the passes, in its `Tiles`' array `kept`, of
// kRunNodes + 2 for each window. A GPU thread has no fast array, and works them out again.
//
// Along a meridian, b and A are those of m / cos δ, and a size is multiplied by cos δ to suit.
#pragma once
#include "meridian.h"

template <class V> constexpr bool kKeepsTerms = sizeof(V) > sizeof(float);

// For one tensor: the best correlation of the group that starts at `piece` and, if it Follows one
// window's table `own_rows`, that window's part of it. Returns the next group.
template <int Rank, bool Follows, class V, class Tiles>
OUTLINED_FN const Piece* best_lag(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                const V* u, V& peak, V& own) {
    own = splat<V>(0);
    if constexpr (Follows) {
        V best = splat<V>(kLowest), at = splat<V>(0), lag = at;
        do {
            const float* row = tiles.template rows<Rank + 1>(p, *piece);
            for (int left = piece->count; left; --left, row += Rank + 1, lag = lag + (Rank + 1.0f)) {
                const V level = dot<Rank + 1>(row, u);
                at = level > best ? lag : at;
                best = larger(best, level);
            }
        } while (!piece++->ends_group);
        peak = best;
        UNROLLED for (int k = 0; k <= Rank; ++k) own = madd(fetch(own_rows + k, at), u[k], own);
    } else {
        peak = group_peak<Rank, Rank + 1>(p, tiles, piece, u);
    }
    return piece;
}

// `best_lag` at N nodes of a meridian, which share the search of meridian.h.
template <int Rank, bool Follows, int N, class V, class Tiles>
OUTLINED_FN const Piece* follow_run(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                  const V* u, const Nodes<N, V>& nodes, V* peak, V* own) {
    return sweep_group<Rank, Follows>(p, tiles, piece, own_rows, u, nodes, peak, own);
}

// A group with no isotropic part has one best lag for the whole meridian.
template <int Rank, bool Follows, int N, class V, class Tiles>
KERNEL_FN const Piece* best_lags(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                 const V* u, const Nodes<N, V>& nodes, V* peak, V* own) {
    if constexpr (N > 1) {
        if (piece < p.pieces + p.sloped) return follow_run<Rank, Follows>(p, tiles, piece, own_rows, u, nodes, peak, own);
    }
    piece = best_lag<Rank, Follows>(p, tiles, piece, own_rows, u, peak[0], own[0]);
    EACH_NODE for (int j = 1; j < N; ++j) peak[j] = peak[0], own[j] = own[0];
    return piece;
}

// A window's A along a meridian: (tan δ · R₀₀ + mixed)² + rest.
template <class V> struct Energy {
    V mixed, rest;

    KERNEL_FN V at(const Part& part, V tan) const {
        const V r = madd(tan, splat<V>(part.factor[0][0]), mixed);
        return madd(r, r, rest);
    }
};

template <int Rank, class V> KERNEL_FN Energy<V> energy_in(const Part& part, const V* u) {
    V rest = splat<V>(0);
    UNROLLED for (int k = 1; k <= Rank; ++k) {
        const V r = dot<Rank>(part.factor[k] + 1, u);
        rest = madd(r, r, rest);
    }
    return {dot<Rank>(part.factor[0] + 1, u), rest};
}

// Calls take(window, its correlation at each node, its Energy) for each window in turn. A group's
// last window has the correlation that the others leave, so a group of one or two takes a single
// pass over its lags.
template <int Rank, int N, class V, class Tiles, class Take>
KERNEL_FN void correlate_windows(const Problem& p, Tiles& tiles, const Nodes<N, V>& nodes, Take take) {
    const Part* part = p.parts;
    V left[N] = {};
    for (const Piece *group = p.pieces, *next = group; group < p.pieces + p.piece_count; group = next) {
        V u[Rank + 1], peak[N], own[N];
        UNROLLED for (int k = 0; k < Rank; ++k) u[k] = dot<5>(group->projection[k], nodes.deviatoric);
        u[Rank] = N == 1 ? nodes.tan[0] : splat<V>(0);
        if (group->part_count == 1) next = best_lags<Rank, false>(p, tiles, group, p.lags, u, nodes, left, own);
        for (int k = 1; k < group->part_count; ++k, ++part) {
            next = best_lags<Rank, true>(p, tiles, group, p.part_lags + (Rank + 1LL) * part->first, u, nodes, peak, own);
            EACH_NODE for (int j = 0; j < N; ++j) left[j] = (k == 1 ? peak[j] : left[j]) - own[j];
            take(*part, own, energy_in<Rank>(*part, u));
        }
        take(*part, left, energy_in<Rank>(*part, u));
        ++part;
    }
}

// Calls visit(node, window, b, A) for each window in turn, as a GPU thread does in every pass.
template <int Rank, int N, class V, class Tiles, class Visit>
KERNEL_FN void each_window(const Problem& p, Tiles& tiles, const Nodes<N, V>& nodes, Visit visit) {
    correlate_windows<Rank>(p, tiles, nodes, [&](const Part& part, const V* correlation, const Energy<V>& energy) {
        UNROLLED for (int j = 0; j < N; ++j) visit(j, part, correlation[j] * part.scale, energy.at(part, nodes.tan[j]));
    });
}

// A CPU's terms of `count` nodes: for each window, b at each node, and then its Energy.
template <class V> struct Kept {
    const V *terms, *tan;
    int count;

    // `each_window` for N of the nodes, from `first` on.
    template <int N, class Visit> KERNEL_FN void each_window(const Problem& p, int first, Visit visit) const {
        const V* row = terms;
        for (const Part* part = p.parts; part < p.parts + p.part_count; ++part, row += count + 2) {
            const Energy<V> energy{row[count], row[count + 1]};
            UNROLLED for (int j = 0; j < N; ++j) visit(j, *part, row[first + j], energy.at(*part, tan[first + j]));
        }
    }
};

template <int Rank, int N, class V, class Tiles>
OUTLINED_FN Kept<V> keep_windows(const Problem& p, Tiles& tiles, const Nodes<N, V>& nodes) {
    V* row = tiles.kept;
    correlate_windows<Rank>(p, tiles, nodes, [&](const Part& part, const V* correlation, const Energy<V>& energy) {
        const float scale = part.scale;
        EACH_NODE for (int j = 0; j < N; ++j) row[j] = correlation[j] * scale;
        row[N] = energy.mixed, row[N + 1] = energy.rest, row += N + 2;
    });
    return {tiles.kept, nodes.tan, N};
}

template <class V> KERNEL_FN V residual(const Part& part, V b, V energy, V size) {
    return root(larger(madd(madd(size, energy, -(b + b)), size, splat<V>(part.energy)), splat<V>(0)));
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
    windows([&](int j, const Part& part, V b, V energy) {
        UNROLLED for (int k = 0; k < kSizes; ++k) y[j][k] = y[j][k] + residual(part, b, energy, splat<V>(p.sizes[k] * cos[j]));
    });
    UNROLLED for (int j = 0; j < N; ++j) fits[j] = {splat<V>(0), best_size(p, y[j])};
    windows([&](int j, const Part& part, V b, V energy) {
        fits[j].misfit = fits[j].misfit + residual(part, b, energy, fits[j].size * cos[j]);
    });
}

template <class V> OUTLINED_FN V kept_misfit(const Problem& p, const Kept<V>& kept, int node, V size) {
    V misfit = splat<V>(0);
    kept.template each_window<1>(p, node, [&](int, const Part& part, V b, V energy) { misfit = misfit + residual(part, b, energy, size); });
    return misfit;
}

// What `fit_sizes` gives for one kept node, from fewer sizes. The misfit is convex in the size, so
// the best three lie in any range at both of whose ends it has risen. The range grows from `usual`,
// which then becomes its middle.
template <class V> OUTLINED_FN Fit<V> kept_fit(const Problem& p, const Kept<V>& kept, int node, float cos, int& usual) {
    constexpr float kRisen = 1e-3f;  // more than rounding can do, even under the root of a perfect fit
    V y[kSizes], lowest = splat<V>(-kLowest);
    UNROLLED for (int k = 0; k < kSizes; ++k) y[k] = lowest;
    int low = usual, high = usual;
    for (int k = usual;;) {
        y[k] = kept_misfit(p, kept, node, splat<V>(p.sizes[k] * cos));
        if (0 < k && k < kSizes - 1) lowest = smaller(lowest, y[k]);
        const V risen = lowest * (1 + kRisen) + kRisen;
        if (low > 0 && !all_above(y[low], risen)) k = --low;
        else if (high < kSizes - 1 && !all_above(y[high], risen)) k = ++high;
        else break;
    }
    usual = (low + high) / 2;
    const V size = best_size(p, y);
    return {kept_misfit(p, kept, node, size * cos), size};
}

template <int Rank, class V, class Tiles>
KERNEL_FN Fit<V> rooted_fit(const Problem& p, Tiles& tiles, const V* m) {
    const Nodes<1, V> tensor{m, {m[5]}, true};
    const float cos = 1;
    if constexpr (kKeepsTerms<V>) {
        return kept_fit(p, keep_windows<Rank>(p, tiles, tensor), 0, cos, tiles.usual_size);
    } else {
        Fit<V> fit;
        fit_sizes<1>(p, [&](auto visit) { each_window<Rank>(p, tiles, tensor, visit); }, &cos, &fit);
        return fit;
    }
}

// The norm with a root per window:
//
//     misfit = Σ_windows √(‖d‖² − 2a m·C[lag] + a² |R m|²),
//
// at the lag that is best for the window's group. No formula gives the best size a: one pass tries
// an axis of sizes, and a second scores the vertex of the parabola through the best three.
#pragma once
#include "misfit.h"

template <int Rank, int N, class V, class Tiles>
KERNEL_FN void sum_roots(const Problem& p, Tiles& tiles, const V* m, const V* sizes, V* sums) {
    UNROLLED for (int j = 0; j < N; ++j) sums[j] = splat<V>(0);
    const Part* part = p.parts;
    V peak = splat<V>(kLowest), at = splat<V>(0), lag = at;
    for (const Piece* piece = p.pieces; piece < p.pieces + p.piece_count; ++piece) {
        V u[Rank + 1];
        UNROLLED for (int k = 0; k < Rank; ++k) u[k] = dot<5>(piece->projection[k], m);
        u[Rank] = m[5];
        const float* row = tiles.template rows<Rank + 1>(p, *piece);
        for (int left = piece->count; left; --left, row += Rank + 1, lag = lag + 6.0f) {
            const V level = dot<Rank + 1>(row, u);
            at = level > peak ? lag : at;
            peak = larger(peak, level);
        }
        if (!piece->ends_group) continue;
        for (const Part* end = part + piece->part_count; part < end; ++part) {
            V b = splat<V>(0);
            UNROLLED for (int k = 0; k < 6; ++k) b = madd(fetch(p.part_lags + 6LL * part->first + k, at), m[k], b);
            const V energy = energy_of(part->factor, m), twice = -(b + b);
            UNROLLED for (int j = 0; j < N; ++j) {
                const V square = madd(madd(sizes[j], energy, twice), sizes[j], splat<V>(part->energy));
                sums[j] = sums[j] + root(larger(square, splat<V>(0)));
            }
        }
        peak = splat<V>(kLowest), at = lag = splat<V>(0);
    }
}

template <int Rank, class V, class Tiles>
KERNEL_FN Fit<V> rooted_fit(const Problem& p, Tiles& tiles, const V* m) {
    V x[kSizes], y[kSizes];
    UNROLLED for (int j = 0; j < kSizes; ++j) x[j] = splat<V>(p.sizes[j]);
    sum_roots<Rank, kSizes>(p, tiles, m, x, y);
    V size = x[0], lowest = splat<V>(-kLowest);
    UNROLLED for (int j = 1; j < kSizes - 1; ++j) {
        // The squared misfit is a parabola in the size when there is one window.
        const V before = (y[j] * y[j] - y[j - 1] * y[j - 1]) / (x[j] - x[j - 1] + 1e-30f);
        const V after = (y[j + 1] * y[j + 1] - y[j] * y[j]) / (x[j + 1] - x[j] + 1e-30f);
        const V share = before / larger(after - before, splat<V>(kDamping));
        const V vertex = 0.5f * (x[j - 1] + x[j] - share * (x[j + 1] - x[j - 1]));
        size = y[j] < lowest ? smaller(larger(vertex, x[j - 1]), x[j + 1]) : size;
        lowest = smaller(lowest, y[j]);
    }
    sum_roots<Rank, 1>(p, tiles, m, &size, y);
    return {y[0], size};
}

// The L2 misfit of a unit tensor m at its best size a:
//
//     misfit = 1 − 2a B + a² A,    B = Σ_groups max_lag m·C[lag],    A = |R m|²,    a = clip(B/A)
//
// Written once over the number type V: float for one GPU thread, a SIMD vector on a CPU. The
// headers include nothing from the system. The entry file first defines KERNEL_FN, OUTLINED_FN,
// UNROLLED, EACH_NODE, the sizes of tiles and, for its V, the functions of lanes.h. Of those, any_lane,
// any_above and all_above must agree across the lanes that run together. Its `Tiles` type has
// rows<Width>(problem, piece), which gives a piece's lags where they are quick to read; all lanes
// ask for the same pieces.
#pragma once
#include "problem.h"

constexpr float kLowest = -1e30f;
constexpr float kDamping = 1e-12f;  // keeps a tensor that radiates nothing from dividing by zero
constexpr float kNodal = 1e-5f;     // an explosion's S is zero, whatever the sign of its rounding

template <class V> struct Fit { V misfit, size; };

// The `Tiles` that leaves the staging to the cache.
struct CachedTable {
    template <int Width> KERNEL_FN const float* rows(const Problem& p, const Piece& piece) const {
        return p.lags + (long long)piece.first * Width;
    }

    template <class Score> KERNEL_FN auto pole_fit(int, Score score) const { return score(); }
};

template <class V> KERNEL_FN Fit<V> best_fit(const Problem& p, V b, V energy) {
    const V a = smaller(larger(b / (energy + kDamping), splat<V>(p.least)), splat<V>(p.most));
    return {1.0f - a * (b + b - a * energy), a};
}

template <class V> KERNEL_FN V rounded(V x) {
    constexpr float kRounds = 12582912.0f;  // 1.5 × 2²³: adding it rounds to a whole number
    return (x + kRounds) - kRounds;
}

template <int N, class V> KERNEL_FN V dot(const float* row, const V* x) {
    V sum = splat<V>(row[0]) * x[0];
    UNROLLED for (int k = 1; k < N; ++k) sum = madd(splat<V>(row[k]), x[k], sum);
    return sum;
}

template <class V> KERNEL_FN V energy_of(const float (*factor)[6], const V* m) {
    V energy = splat<V>(0);
    UNROLLED for (int k = 0; k < 6; ++k) {
        const V r = dot<6>(factor[k], m);
        energy = madd(r, r, energy);
    }
    return energy;
}

template <class V> OUTLINED_FN V wrong_polarities(const Problem& p, const V* m) {
    V wrong = splat<V>(0);
    for (int k = 0; k < p.polarity_count; ++k)
        wrong = wrong + (dot<6>(p.polarity_vectors + 6 * k, m) > kNodal ? splat<V>(0) : splat<V>(1));
    return wrong;
}

// What the picks add to the misfit; gpuinv/picks/likelihood.py derives it. It is never negative, so
// every bound on the waveforms' misfit holds for the sum too.
template <class V> OUTLINED_FN V pick_cost(const Problem& p, const V* m) {
    V signs = splat<V>(0), squares = signs, sum = signs;
    for (const float* row = p.pick_signs; row < p.pick_signs + 7 * p.sign_count; row += 7) {
        const V t = smaller(larger(0.5f - dot<6>(row, m), splat<V>(0)), splat<V>(1));
        signs = madd(t * row[6], t, signs);
    }
    for (const float* row = p.pick_ratios; row < p.pick_ratios + 20 * p.ratio_count; row += 20) {
        const V rp = dot<6>(row, m), sv = dot<6>(row + 6, m), sh = dot<6>(row + 12, m);
        const V u = madd(rp, rp, splat<V>(row[18])), v = madd(sv, sv, madd(sh, sh, splat<V>(p.ratio_floor)));
        const V q = (u - v) / (u + v), weighted = q * row[19];
        squares = madd(weighted, q, squares), sum = sum + weighted;
    }
    return signs + larger(squares - sum * sum * p.ratio_centring, splat<V>(0));
}

KERNEL_FN bool has_first_motions(const Problem& p) { return p.polarity_count || p.sign_count || p.ratio_count; }

// Adds the picks, or mixes in the share of first motions that m contradicts.
template <class V> KERNEL_FN Fit<V> with_polarities(const Problem& p, Fit<V> fit, const V* m) {
    if (p.sign_count || p.ratio_count) fit.misfit = fit.misfit + pick_cost(p, m);
    if (!p.polarity_count) return fit;
    return {fit.misfit * p.waveform_weight + wrong_polarities(p, m) * p.polarity_weight, fit.size};
}

// The best correlation of the group at `piece`, which moves on to the next group. u is a tensor in
// the group's coordinates, and N is the rank, plus one to include c.
template <int Rank, int N, class V, class Tiles>
KERNEL_FN V group_peak(const Problem& p, Tiles& tiles, const Piece*& piece, const V* u) {
    V even = splat<V>(kLowest), odd = even;
    do {
        const float* row = tiles.template rows<Rank + 1>(p, *piece);
        int left = piece->count;
        for (; left > 1; left -= 2, row += 2 * (Rank + 1)) {
            even = larger(even, dot<N>(row, u));
            odd = larger(odd, dot<N>(row + Rank + 1, u));
        }
        if (left) even = larger(even, dot<N>(row, u));
    } while (!piece++->ends_group);
    return larger(even, odd);
}

// `sum` plus the part of B that comes from pieces [first, last).
template <int Rank, int N, class V, class Tiles>
OUTLINED_FN V correlation(const Problem& p, Tiles& tiles, int first, int last, const V* m, V sum) {
    for (const Piece* group = p.pieces + first; group < p.pieces + last;) {
        V u[Rank + 1];
        UNROLLED for (int k = 0; k < Rank; ++k) u[k] = dot<5>(group->projection[k], m);
        u[Rank] = m[5];
        sum = sum + group_peak<Rank, N>(p, tiles, group, u);
    }
    return sum;
}

template <int Rank, class V, class Tiles>
KERNEL_FN Fit<V> l2_fit(const Problem& p, Tiles& tiles, const V* m) {
    const V sloped = correlation<Rank, Rank + 1>(p, tiles, 0, p.sloped, m, splat<V>(0));
    const V flat = correlation<Rank, Rank>(p, tiles, p.sloped, p.piece_count, m, splat<V>(0));
    return best_fit(p, sloped + flat, energy_of(p.factor, m));
}

// The L2 misfit along a meridian of the lune. For one orientation and γ,
//
//     m·C[lag] = cos δ (d[lag] + tan δ · c[lag]),
//
// where c is the same for every orientation: a node costs one FMA and one max per lag.
#pragma once
#include "misfit.h"

[[maybe_unused]] constexpr int kTileNodes = 11;  // accumulators that fit in sixteen vector registers

// d for the lags of a piece. A CPU keeps it; a GPU thread has no fast array, and works it out again.
template <int Rank, class V> struct Levels {
    static constexpr bool kKept = sizeof(V) > sizeof(float);
    V u[Rank], kept[kKept ? kPieceLags : 1];

    KERNEL_FN V make(int slot, const float* row) { return kept[kKept ? slot : 0] = dot<Rank>(row, u); }
    KERNEL_FN V again(int slot, const float* row) const { return kKept ? kept[slot] : dot<Rank>(row, u); }
};

// Nodes [At, N) of a run take the maximum of d + tan δ · c over the lags in `front`.
template <int At, int N, int Rank, class V>
KERNEL_FN void sweep_front(unsigned long long front, const Levels<Rank, V>& d, const float* rows, int step,
                           const V* tan, bool starts_group, bool ends_group, V* peak, V* b) {
    constexpr int kCount = N - At < kTileNodes || !Levels<Rank, V>::kKept ? N - At : kTileNodes;
    V best[kCount];
    UNROLLED for (int j = 0; j < kCount; ++j) best[j] = splat<V>(kLowest);
    if (!starts_group) {
        UNROLLED for (int j = 0; j < kCount; ++j) best[j] = peak[At + j];
    }
    for (unsigned long long left = front; left; left &= left - 1) {
        const int slot = lowest_bit(left);
        const float* row = rows + slot * step;
        const V slope = splat<V>(row[Rank]), level = d.again(slot, row);
        UNROLLED for (int j = 0; j < kCount; ++j) best[j] = larger(best[j], madd(tan[At + j], slope, level));
    }
    if (ends_group) {
        UNROLLED for (int j = 0; j < kCount; ++j) b[At + j] = b[At + j] + best[j];
    } else {
        UNROLLED for (int j = 0; j < kCount; ++j) peak[At + j] = best[j];
    }
    if constexpr (At + kCount < N)
        sweep_front<At + kCount, N>(front, d, rows, step, tan, starts_group, ends_group, peak, b);
}

// North of the equator, a lag cannot win if another has both a larger c and a larger d; south, the
// same holds for a smaller c. One pass in order of c finds the lags that are left, about a third.
// Lag i of the pass lands in bit and slot count − 1 − i.
template <int Rank, class V>
OUTLINED_FN unsigned long long find_front(Levels<Rank, V>& d, const float* rows, int count, bool north) {
    const int step = north ? -1 : 1;
    const float* row = north ? rows + (count - 1) * (Rank + 1) : rows;
    unsigned long long front = 0;
    V highest = splat<V>(kLowest);
    for (int slot = count - 1; slot >= 0; --slot, row += step * (Rank + 1)) {
        const V level = d.make(slot, row);
        front = front + front + any_above(level, highest);
        highest = larger(highest, level);
    }
    return front;
}

// B / cos δ at N nodes of a run, from node `from` on, on top of the groups that are `flat` along it.
template <int Rank, int N, class V, class Tiles>
OUTLINED_FN void sweep_run(const Problem& p, Tiles& tiles, const Run& run, int from, const V* deviatoric, V flat, V* out) {
    V tan[N], peak[N], b[N];
    UNROLLED for (int j = 0; j < N; ++j) {
        tan[j] = splat<V>(run.tan[from + j < kRunNodes ? from + j : kRunNodes - 1]);
        peak[j] = splat<V>(kLowest), b[j] = flat;
    }
    bool starts_group = true;
    for (const Piece* piece = p.pieces; piece < p.pieces + p.sloped; ++piece) {
        Levels<Rank, V> d;
        UNROLLED for (int k = 0; k < Rank; ++k) d.u[k] = dot<5>(piece->projection[k], deviatoric);
        const float* rows = tiles.template rows<Rank + 1>(p, *piece);
        const unsigned long long front = find_front(d, rows, piece->count, run.north);
        const int first = run.north ? 0 : (piece->count - 1) * (Rank + 1), step = run.north ? Rank + 1 : -Rank - 1;
        sweep_front<0, N>(front, d, rows + first, step, tan, starts_group, piece->ends_group, peak, b);
        starts_group = piece->ends_group;
    }
    UNROLLED for (int j = 0; j < N; ++j) out[j] = b[j];
}

// One orientation at one γ. `deviatoric` is its unit tensor on the equator, and r is R times that.
template <int Rank, class V> struct Meridian {
    V deviatoric[6], r[6];

    template <class Frame> OUTLINED_FN Meridian(const Problem& p, const Frame& frame, int gamma) {
        const float* angle = p.gammas + 4 * gamma;
        frame.tensor(splat<V>(angle[0]), splat<V>(angle[1]), splat<V>(1), splat<V>(0), deviatoric);
        UNROLLED for (int k = 0; k < 6; ++k) r[k] = dot<5>(p.factor[k], deviatoric);
    }

    template <class Tiles> OUTLINED_FN V flat_part(const Problem& p, Tiles& tiles) const {
        return correlation<Rank, Rank>(p, tiles, p.sloped, p.piece_count, deviatoric);
    }

    template <class Tiles>
    KERNEL_FN void sweep(const Problem& p, Tiles& tiles, const Run& run, int from, int count, V flat, V* b) const {
        if (count <= 5) sweep_run<Rank, 5>(p, tiles, run, from, deviatoric, flat, b);
        else if (count <= kTileNodes) sweep_run<Rank, kTileNodes>(p, tiles, run, from, deviatoric, flat, b);
        else sweep_run<Rank, kRunNodes>(p, tiles, run, from, deviatoric, flat, b);
    }

    // A at place `at` of the δ axis.
    KERNEL_FN V energy(const Problem& p, int at) const {
        const float* delta = p.deltas + 4 * at;
        V sum = splat<V>(0);
        UNROLLED for (int k = 0; k < 6; ++k) {
            const V e = madd(r[k], splat<V>(delta[0]), splat<V>(delta[1] * p.factor[k][5]));
            sum = madd(e, e, sum);
        }
        return sum;
    }

    KERNEL_FN Fit<V> with_first_motions(const Problem& p, int at, Fit<V> fit) const {
        if (!has_first_motions(p)) return fit;
        const float* delta = p.deltas + 4 * at;
        V m[6];
        UNROLLED for (int k = 0; k < 6; ++k) m[k] = k < 5 ? deviatoric[k] * delta[0] : splat<V>(delta[1]);
        return with_polarities(p, fit, m);
    }

    // From b = B / cos δ.
    KERNEL_FN Fit<V> fit(const Problem& p, int at, V b) const {
        return with_first_motions(p, at, best_fit(p, b * p.deltas[4 * at], energy(p, at)));
    }
};

// Scores every δ of meridian i of one orientation.
template <int Rank, class V, class Frame, class Tiles, class Sink>
KERNEL_FN void score_meridian(const Problem& p, Tiles& tiles, const Frame& frame, int i, Sink& sink) {
    const Meridian<Rank, V> meridian(p, frame, i);
    const V flat = meridian.flat_part(p, tiles);
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        V b[kRunNodes];
        meridian.sweep(p, tiles, *run, 0, run->count, flat, b);
        for (int j = 0; j < run->count; ++j)
            sink.put(i * p.counts[1] + run->first + j, meridian.fit(p, run->first + j, b[j]));
    }
}

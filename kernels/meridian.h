// The L2 misfit along a meridian of the lune. For one orientation and γ,
//
//     m·C[lag] = cos δ (d[lag] + tan δ · c[lag]),
//
// where c is the same for every orientation: a node costs one FMA and one max per lag.
#pragma once
#include "misfit.h"

// Nodes that are swept together; see sweep_nodes.
[[maybe_unused]] constexpr int kFewNodes = 6, kHalfRun = 11;

// A set of a piece's lags, one bit to a slot. Slots rise as the lags favour nodes nearer the pole.
typedef unsigned long long Front;

// The lags of a piece on one side of the equator. `own_rows` are one window's part of `rows`, for
// the root norm. A CPU keeps each d; a GPU thread has no fast array, and works it out again.
template <int Rank, class V> struct Levels {
    static constexpr bool kKept = sizeof(V) > sizeof(float);
    const float *rows, *own_rows;
    long long step;
    const V* u;
    V* kept;

    KERNEL_FN float slope(long long slot) const { return rows[slot * step + Rank]; }
    KERNEL_FN V level(long long slot) const { return kKept ? kept[slot] : dot<Rank>(rows + slot * step, u); }
};

// North of the equator, a lag cannot win if another has both a larger c and a larger d; south, the
// same holds for a smaller c. One pass in order of c finds the lags that are left, about a third.
template <int Rank, class V> KERNEL_FN Front find_front(const Levels<Rank, V>& d, int count) {
    V u[Rank], highest = splat<V>(kLowest);
    UNROLLED for (int k = 0; k < Rank; ++k) u[k] = d.u[k];
    Front front = 0;
    const float* row = d.rows + (count - 1) * d.step;
    for (long long slot = count - 1; slot >= 0; --slot, row -= d.step) {
        const V level = dot<Rank>(row, u);
        if constexpr (Levels<Rank, V>::kKept) d.kept[slot] = level;
        front = front + front + any_above(level, highest);
        highest = larger(highest, level);
    }
    return front;
}

// Toward the pole, the best lag only moves to higher slots. So the best lag at one node splits a
// front into the lags that can win on either side of that node.
template <int Rank, class V>
KERNEL_FN void split_front(Front front, const Levels<Rank, V>& d, V tan, Front& equatorward, Front& poleward) {
    V best = splat<V>(kLowest);
    // The lowest bit of each is the last lag that has led so far: in some lane, and in all lanes.
    Front led_some = 0, led_all = 1;
    for (Front left = front; left; left &= left - 1) {
        const long long slot = lowest_bit(left);
        const V tried = madd(tan, splat<V>(d.slope(slot)), d.level(slot));
        led_some = all_above(best, tried) ? led_some : left;
        led_all = all_above(tried, best) ? left : led_all;
        best = larger(best, tried);
    }
    equatorward = front & (led_some ^ (led_some - 1));  // up to that bit
    poleward = front & (led_all | -led_all);            // from that bit on
}

// Nodes [At, End) take the maximum of d + tan δ · c over the lags in `front`, and over their `peak`
// so far unless they `start`. If it Follows a window, `own` is that window's part of the peak. A tie
// goes to the higher slot, so a lag that only another lane has put in the front cannot win.
template <int At, int End, bool Follows, int Rank, class V>
KERNEL_FN void sweep_front(Front front, const Levels<Rank, V>& d, const V* tan, bool start, V* peak, V* own) {
    // A tile of nodes fits in registers; a remainder of one or two joins the last.
    constexpr int kTile = Follows ? kFollowedNodes : kTileNodes;
    constexpr int kCount = End - At <= kTile + 2 ? End - At : kTile;
    V best[kCount], part[kCount];
    UNROLLED for (int j = 0; j < kCount; ++j) best[j] = splat<V>(kLowest), part[j] = splat<V>(0);
    if (!start) {
        UNROLLED for (int j = 0; j < kCount; ++j) best[j] = peak[At + j], part[j] = Follows ? own[At + j] : part[j];
    }
    for (Front left = front; left; left &= left - 1) {
        const long long slot = lowest_bit(left);
        const V slope = splat<V>(d.slope(slot)), level = d.level(slot);
        if constexpr (Follows) {
            const float* own_row = d.own_rows + slot * d.step;
            const V own_slope = splat<V>(own_row[Rank]), own_level = dot<Rank>(own_row, d.u);
            UNROLLED for (int j = 0; j < kCount; ++j) {
                const V tried = madd(tan[At + j], slope, level);
                part[j] = tried >= best[j] ? madd(tan[At + j], own_slope, own_level) : part[j];
                best[j] = larger(best[j], tried);
            }
        } else {
            UNROLLED for (int j = 0; j < kCount; ++j) best[j] = larger(best[j], madd(tan[At + j], slope, level));
        }
    }
    UNROLLED for (int j = 0; j < kCount; ++j) {
        peak[At + j] = best[j];
        if constexpr (Follows) own[At + j] = part[j];
    }
    if constexpr (At + kCount < End) sweep_front<At + kCount, End, Follows>(front, d, tan, start, peak, own);
}

// N tensors deviatoric + tan δ · isotropic, by rising δ, all on one side of the equator.
template <int N, class V> struct Nodes {
    const V* deviatoric;
    V tan[N];
    bool north;
};

// Nodes of a run from `from` on. Those past its end repeat the last.
template <int N, class V> KERNEL_FN Nodes<N, V> nodes_of(const V* deviatoric, const Run& run, int from) {
    Nodes<N, V> nodes;
    nodes.deviatoric = deviatoric, nodes.north = run.north;
    EACH_NODE for (int j = 0; j < N; ++j) nodes.tan[j] = splat<V>(run.tan[from + j < kRunNodes ? from + j : kRunNodes - 1]);
    return nodes;
}

// At each node, the best correlation of the group that starts at `piece`, in whose coordinates the
// deviatoric part is u; and the part of it in `own_rows`, if it Follows them. Returns the next group.
template <int Rank, bool Follows, int N, class V, class Tiles>
KERNEL_FN const Piece* sweep_group(const Problem& p, Tiles& tiles, const Piece* piece, const float* own_rows,
                                   const V* u, const Nodes<N, V>& nodes, V* peak, V* own) {
    constexpr bool kKept = Levels<Rank, V>::kKept;
    V kept[kKept ? kPieceLags : 1];
    for (bool start = true;; start = false) {
        const float* rows = tiles.template rows<Rank + 1>(p, *piece);
        const int first = nodes.north ? 0 : (piece->count - 1) * (Rank + 1);
        const Levels<Rank, V> d{rows + first, Follows ? own_rows + first : nullptr, nodes.north ? Rank + 1 : -Rank - 1, u, kept};
        const Front front = find_front(d, piece->count);
        if constexpr (Follows && N > kHalfRun) {  // only then does a lag cost enough to repay the split
            Front equatorward, poleward;
            split_front(front, d, nodes.tan[kHalfRun - 1], equatorward, poleward);
            sweep_front<0, kHalfRun, Follows>(nodes.north ? equatorward : poleward, d, nodes.tan, start, peak, own);
            sweep_front<kHalfRun, N, Follows>(nodes.north ? poleward : equatorward, d, nodes.tan, start, peak, own);
        } else {
            sweep_front<0, N, Follows>(front, d, nodes.tan, start, peak, own);
        }
        if constexpr (Follows) own_rows += piece->count * (Rank + 1);
        if (piece++->ends_group) return piece;
    }
}

// The same for a few nodes, which do not repay the search for a front.
template <int Rank, int N, class V, class Tiles>
KERNEL_FN const Piece* try_every_lag(const Problem& p, Tiles& tiles, const Piece* piece, const V* u, const V* tan, V* peak) {
    UNROLLED for (int j = 0; j < N; ++j) peak[j] = splat<V>(kLowest);
    do {
        const float* row = tiles.template rows<Rank + 1>(p, *piece);
        for (int left = piece->count; left; --left, row += Rank + 1) {
            const V slope = splat<V>(row[Rank]), level = dot<Rank>(row, u);
            UNROLLED for (int j = 0; j < N; ++j) peak[j] = larger(peak[j], madd(tan[j], slope, level));
        }
    } while (!piece++->ends_group);
    return piece;
}

// B / cos δ at N nodes of a run, from node `from` on, on top of the groups that are `flat` along it.
template <int Rank, int N, class V, class Tiles>
OUTLINED_FN void sweep_run(const Problem& p, Tiles& tiles, const Run& run, int from, const V* deviatoric, V flat, V* out) {
    const Nodes<N, V> nodes = nodes_of<N>(deviatoric, run, from);
    V b[N];
    UNROLLED for (int j = 0; j < N; ++j) b[j] = flat;
    for (const Piece* group = p.pieces; group < p.pieces + p.sloped;) {
        V u[Rank], peak[N];
        UNROLLED for (int k = 0; k < Rank; ++k) u[k] = dot<5>(group->projection[k], deviatoric);
        if constexpr (N <= kFewNodes) group = try_every_lag<Rank, N>(p, tiles, group, u, nodes.tan, peak);
        else group = sweep_group<Rank, false>(p, tiles, group, nullptr, u, nodes, peak, peak);
        UNROLLED for (int j = 0; j < N; ++j) b[j] = b[j] + peak[j];
    }
    UNROLLED for (int j = 0; j < N; ++j) out[j] = b[j];
}

// The same at `count` nodes.
template <int Rank, class V, class Tiles>
KERNEL_FN void sweep_nodes(const Problem& p, Tiles& tiles, const Run& run, int from, int count, const V* deviatoric, V flat, V* b) {
    if (count <= kFewNodes / 2) sweep_run<Rank, kFewNodes / 2>(p, tiles, run, from, deviatoric, flat, b);
    else if (count <= kFewNodes) sweep_run<Rank, kFewNodes>(p, tiles, run, from, deviatoric, flat, b);
    else if (count <= kHalfRun) sweep_run<Rank, kHalfRun>(p, tiles, run, from, deviatoric, flat, b);
    else sweep_run<Rank, kRunNodes>(p, tiles, run, from, deviatoric, flat, b);
}

// The part of B / cos δ from the groups that have no isotropic part, and so are flat along a meridian.
template <int Rank, class V, class Tiles> KERNEL_FN V flat_part(const Problem& p, Tiles& tiles, const V* deviatoric) {
    return correlation<Rank, Rank>(p, tiles, p.sloped, p.piece_count, deviatoric, splat<V>(0));
}

template <class V> struct Angle { V cos, sin; };

// The angle at place `at` of p.gammas or p.deltas.
template <class V> KERNEL_FN Angle<V> angle_at(const float* axis, int at) {
    return {splat<V>(axis[4 * at]), splat<V>(axis[4 * at + 1])};
}

// One orientation at one γ. `deviatoric` is its unit tensor on the equator, and r is R times that.
template <class V> struct Meridian {
    V deviatoric[6], r[6];

    template <class Frame> OUTLINED_FN Meridian(const Problem& p, const Frame& frame, const Angle<V>& gamma) {
        frame.tensor(gamma.cos, gamma.sin, splat<V>(1), splat<V>(0), deviatoric);
        UNROLLED for (int k = 0; k < 6; ++k) r[k] = dot<5>(p.factor[k], deviatoric);
    }

    // A at the latitude δ.
    KERNEL_FN V energy(const Problem& p, const Angle<V>& delta) const {
        V sum = splat<V>(0);
        UNROLLED for (int k = 0; k < 6; ++k) {
            const V e = madd(r[k], delta.cos, delta.sin * p.factor[k][5]);
            sum = madd(e, e, sum);
        }
        return sum;
    }

    KERNEL_FN Fit<V> with_first_motions(const Problem& p, const Angle<V>& delta, Fit<V> fit) const {
        if (!has_first_motions(p)) return fit;
        V m[6];
        UNROLLED for (int k = 0; k < 6; ++k) m[k] = k < 5 ? deviatoric[k] * delta.cos : delta.sin;
        return with_polarities(p, fit, m);
    }

    // From b = B / cos δ.
    KERNEL_FN Fit<V> fit(const Problem& p, const Angle<V>& delta, V b) const {
        return with_first_motions(p, delta, best_fit(p, b * delta.cos, energy(p, delta)));
    }

    // The same at place `at` of the δ axis.
    OUTLINED_FN Fit<V> fit(const Problem& p, int at, V b) const { return fit(p, angle_at<V>(p.deltas, at), b); }
};

// Scores every δ of meridian i of one orientation.
template <int Rank, class V, class Frame, class Tiles, class Sink>
KERNEL_FN void score_meridian(const Problem& p, Tiles& tiles, const Frame& frame, int i, Sink& sink) {
    const Meridian<V> meridian(p, frame, angle_at<V>(p.gammas, i));
    const V flat = flat_part<Rank>(p, tiles, meridian.deviatoric);
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        V b[kRunNodes];
        sweep_nodes<Rank>(p, tiles, *run, 0, run->count, meridian.deviatoric, flat, b);
        for (int j = 0; j < run->count; ++j)
            sink.put(i * p.counts[1] + run->first + j, meridian.fit(p, run->first + j, b[j]));
    }
}

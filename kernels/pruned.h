// A row of the grid without the points that cannot matter. docs/pruning.md has the proof.
//
// B is convex and scales with the tensor, so at a positive sum of tensors it is at most that sum
// of their B. A few anchors thus bound B at every node; A is known; and misfit ≥ 1 − B²/A.
#pragma once
#include "meridian.h"

[[maybe_unused]] constexpr int kAnchors = 2 * kAnchorNodes;  // on one meridian

// B / cos δ at the anchors of meridian i. They are grid points, so the row may keep them.
template <int Rank, class V, class Frame, class Tiles, class Sink>
OUTLINED_FN void score_anchors(const Problem& p, Tiles& tiles, const Frame& frame, int i, V* out, Sink& sink) {
    const Meridian<Rank, V> meridian(p, frame, i);
    const V flat = meridian.flat_part(p, tiles);
    for (const Run* run = p.anchor_runs; run < p.anchor_runs + 2; ++run) {
        if (!run->count) continue;
        V b[kAnchorNodes];
        sweep_run<Rank, kAnchorNodes>(p, tiles, *run, 0, meridian.deviatoric, flat, b);
        for (int j = 0; j < run->count; ++j) {
            const int at = p.anchor_deltas[run->first + j];
            out[run->first + j] = b[j];
            sink.offer(i * p.counts[1] + at, meridian.fit(p, at, b[j]));
        }
        sink.evaluated += run->count;
    }
}

// Lanes are scored together, so some are scored that need not be. Leaving out all that is over the
// limit makes the result the same whichever rows share a vector or warp.
template <class V, class Sink> OUTLINED_FN void put_within(const Problem& p, int node, Fit<V> fit, Sink& sink) {
    const float limit = p.limits[2 * node];
    if (any_lane(fit.misfit <= limit)) sink.put(node, {fit.misfit <= limit ? fit.misfit : splat<V>(-kLowest), fit.size});
}

// The nodes of meridian i that its bounds leave open. `west` and `east` are the anchors around it.
// Lanes that do not run together take different paths here, so `tiles` must not wait for others.
template <int Rank, class V, class Frame, class Tiles, class Sink>
OUTLINED_FN void score_open(const Problem& p, Tiles& tiles, const Frame& frame, int i, const V* west, const V* east, Sink& sink) {
    const Span& span = p.spans[i];
    V line[kAnchors];
    UNROLLED for (int k = 0; k < kAnchors; ++k) line[k] = west[k] * span.west_weight + east[k] * span.east_weight;

    const Meridian<Rank, V> meridian(p, frame, i);
    V square = splat<V>(0), cross = square, flat = square;
    UNROLLED for (int k = 0; k < 6; ++k) {
        square = madd(meridian.r[k], meridian.r[k], square);
        cross = madd(meridian.r[k], splat<V>(p.factor[k][5]), cross);
    }
    bool has_flat = false;
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        const int node = i * p.counts[1] + run->first;
        unsigned long long open = 0;
        int end = 0;
        for (int j = 0; j < run->count; ++j) {
            const Bound& at = p.bounds[node + j];
            if (at.pole) {
                put_within(p, node + j, meridian.fit(p, run->first + j, east[at.below]), sink);
                continue;
            }
            const V b = larger(madd(line[at.below], splat<V>(at.lower), line[at.below + 1] * at.upper), splat<V>(0));
            const V energy = madd(square, splat<V>(at.square), madd(cross, splat<V>(at.cross), splat<V>(at.constant)));
            if (any_lane(b * b >= energy * p.limits[2 * (node + j) + 1])) open |= 1ULL << j, end = j + 1;
        }
        if (!open) continue;

        if (!has_flat) flat = meridian.flat_part(p, tiles), has_flat = true;
        const int from = lowest_bit(open);
        V b[kRunNodes];
        meridian.sweep(p, tiles, *run, from, end - from, flat, b);
        sink.evaluated += end - from;
        for (; open; open &= open - 1) {
            const int j = lowest_bit(open);
            put_within(p, node + j, meridian.fit(p, run->first + j, b[j - from]), sink);
        }
    }
}

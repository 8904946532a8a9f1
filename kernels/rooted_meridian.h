// The root norm along a meridian of the lune, whole or pruned. docs/pruning.md has the proof.
//
// The search over sizes costs more than the lags, so a pruned sweep spares it wherever the windows'
// residuals at one size show that no size brings the misfit within the node's limit.
#pragma once
#include "pruned.h"
#include "rooted.h"

constexpr int kBounded = 7;  // nodes whose Floors fit in registers
static_assert(kRunNodes % kBounded == 0);

// A window's residual at the size a + t has length √((r + s t)² + (y t)²). Σ r, Σ s and Σ y in their
// places give a length that is at most the sum of them, by the triangle inequality.
template <class V> struct Floor {
    V size, r, s, y;

    KERNEL_FN void add(const Part& part, V b, V energy) {
        // The padding keeps b² under E A in float32. gpuinv/backends/bounds.py allows for it.
        const V padded = splat<V>(part.energy * 1.000004f + 1e-20f), rise = madd(size, energy, -b);
        const V squared = madd(size, rise - b, padded), inverse = rough_inverse_root(squared);
        const V area = rough_root(larger(madd(padded, energy, -(b * b)), splat<V>(0)));
        r = madd(squared, inverse, r), s = madd(rise, inverse, s), y = madd(area, inverse, y);
    }
};

// Over all the sizes that `best_size` can return.
template <class V> OUTLINED_FN V lowest(const Problem& p, Floor<V> f, float cos) {
    const V free = -(f.r * f.s) / (f.s * f.s + f.y * f.y + 1e-30f);
    const V t = smaller(larger(free, p.sizes[0] * cos - f.size), p.sizes[kSizes - 1] * cos - f.size);
    const V along = madd(f.s, t, f.r), across = f.y * t;
    return root(along * along + across * across);
}

// Node j of a run on the δ axis. Those past its end repeat the last.
KERNEL_FN int place_of(const Run& run, int j) { return run.first + (j < run.count ? j : run.count - 1); }

// Any size gives a true bound. The tightest is that of a source which just reaches the `limit`.
template <class V>
OUTLINED_FN V trial_size(const Problem& p, const Meridian<V>& meridian, int at, float limit) {
    const Angle<V> delta = angle_at<V>(p.deltas, at);
    const V size = sqrtf(larger(1.0f - limit * limit, 0.01f)) * rough_inverse_root(meridian.energy(p, delta) + kDamping);
    return smaller(larger(size, splat<V>(p.sizes[0])), splat<V>(p.sizes[kSizes - 1])) * delta.cos;
}

// Bit j is set where node `from` + j of the run, on meridian i, may be within its limit.
// windows(visit) is one pass of `each_window` over kBounded such nodes.
template <class V, class Windows>
KERNEL_FN unsigned open_nodes(const Problem& p, Windows windows, const Meridian<V>& meridian, int i, const Run& run, int from) {
    const float* limits = p.limits + 2 * i * p.counts[1] + 1;
    Floor<V> floors[kBounded];
    UNROLLED for (int j = 0; j < kBounded; ++j) {
        const int at = place_of(run, from + j);
        floors[j] = {trial_size(p, meridian, at, limits[2 * at]), V{}, V{}, V{}};
    }
    windows([&](int j, const Part& part, V b, V energy) { floors[j].add(part, b, energy); });
    unsigned open = 0;
    UNROLLED for (int j = 0; j < kBounded; ++j) {
        const int at = place_of(run, from + j);
        // If rounding has left a square below zero, the bound is NaN, and the node is open.
        open |= (unsigned)!all_above(lowest(p, floors[j], p.deltas[4 * at]), splat<V>(limits[2 * at])) << j;
    }
    return open;
}

// The anchors among `count` nodes of meridian i from place `first` of the δ axis on, as bits. They
// are always scored, so that every row has a best point.
OUTLINED_FN unsigned anchor_bits(const Problem& p, int i, int first, int count) {
    bool anchored = false;
    for (int k = 0; k < p.anchor_meridians; ++k) anchored |= p.anchor_gammas[k] == i;
    unsigned bits = 0;
    for (int k = 0; anchored && k < p.anchor_runs[0].count + p.anchor_runs[1].count; ++k) {
        const int j = p.anchor_deltas[k] - first;
        if (0 <= j && j < count) bits |= 1u << j;
    }
    return bits;
}

// Takes the waveforms' fit at place `at` of the δ axis on meridian i.
template <class V, class Sink>
KERNEL_FN void put_rooted(const Problem& p, const Meridian<V>& meridian, int i, int at, Fit<V> waveforms, bool is_anchor, Sink& sink) {
    const Fit<V> fit = meridian.with_first_motions(p, angle_at<V>(p.deltas, at), waveforms);
    const int node = i * p.counts[1] + at;
    if (!p.limits) return sink.put(node, fit);
    if (is_anchor) sink.offer(node, fit);
    put_within(p, node, fit, sink);
    ++sink.evaluated;
}

// A CPU scores `count` nodes of a run, from `from` on, from their kept terms.
template <class V, class Tiles, class Sink>
OUTLINED_FN void score_kept(const Problem& p, Tiles& tiles, const Kept<V>& kept, const Meridian<V>& meridian,
                            int i, const Run& run, int from, int count, Sink& sink) {
    const unsigned anchors = p.limits ? anchor_bits(p, i, run.first + from, count) : 0;
    unsigned open = p.limits ? anchors : ~0u;
    for (int j = 0; p.limits && j < count; j += kBounded) {
        const auto windows = [&](auto visit) { kept.template each_window<kBounded>(p, j, visit); };
        open |= open_nodes(p, windows, meridian, i, run, from + j) << j;
    }
    for (open &= (1u << count) - 1; open; open &= open - 1) {
        const int j = lowest_bit(open), at = run.first + from + j;
        const auto fit = [&] { return kept_fit(p, kept, j, p.deltas[4 * at], tiles.usual_size); };
        const int pole = p.limits ? p.bounds[at].pole : 0;
        put_rooted(p, meridian, i, at, pole ? tiles.pole_fit(pole, fit) : fit(), anchors >> j & 1, sink);
    }
}

// A GPU thread bounds up to kBounded nodes, and scores the open ones in pairs.
template <int Rank, class V, class Tiles, class Sink>
KERNEL_FN void score_afresh(const Problem& p, Tiles& tiles, const Meridian<V>& meridian,
                            int i, const Run& run, int from, int count, Sink& sink) {
    unsigned anchors = 0, open = (1u << count) - 1;
    if (p.limits) {
        const auto nodes = nodes_of<kBounded>(meridian.deviatoric, run, from);
        anchors = anchor_bits(p, i, run.first + from, count);
        open &= anchors | open_nodes(p, [&](auto visit) { each_window<Rank>(p, tiles, nodes, visit); }, meridian, i, run, from);
    }
    while (open) {
        const int j = lowest_bit(open), at = run.first + from + j;
        const auto pair = nodes_of<2>(meridian.deviatoric, run, from + j);
        const float cos[2] = {p.deltas[4 * at], p.deltas[4 * place_of(run, from + j + 1)]};
        Fit<V> fits[2];
        fit_sizes<2>(p, [&](auto visit) { each_window<Rank>(p, tiles, pair, visit); }, cos, fits);
        UNROLLED for (int k = 0; k < 2; ++k)
            if (open >> (j + k) & 1) put_rooted(p, meridian, i, at + k, fits[k], anchors >> (j + k) & 1, sink);
        open &= ~(3u << j);
    }
}

// Scores meridian i of one orientation. Lanes that do not run together take different paths here,
// so `tiles` must not wait for others.
template <int Rank, class V, class Frame, class Tiles, class Sink>
KERNEL_FN void score_rooted_meridian(const Problem& p, Tiles& tiles, const Frame& frame, int i, Sink& sink) {
    const Meridian<V> meridian(p, frame, angle_at<V>(p.gammas, i));
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        if constexpr (kKeepsTerms<V>) {
            if (run->count > 2 * kBounded) {
                const auto nodes = nodes_of<kRunNodes>(meridian.deviatoric, *run, 0);
                score_kept(p, tiles, keep_windows<Rank>(p, tiles, nodes), meridian, i, *run, 0, run->count, sink);
                continue;
            }
        }
        for (int from = 0; from < run->count; from += kBounded) {
            const int count = run->count - from < kBounded ? run->count - from : kBounded;
            if constexpr (kKeepsTerms<V>) {
                const auto nodes = nodes_of<kBounded>(meridian.deviatoric, *run, from);
                score_kept(p, tiles, keep_windows<Rank>(p, tiles, nodes), meridian, i, *run, from, count, sink);
            } else {
                score_afresh<Rank>(p, tiles, meridian, i, *run, from, count, sink);
            }
        }
    }
}

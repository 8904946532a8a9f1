// The root norm along a meridian of the lune, whole or pruned. docs/pruning.md has the proof.
//
// The search over sizes costs more than the lags, so a pruned sweep spares it wherever the windows'
// residuals at one size show that no size brings the misfit within the node's limit.
#pragma once
#include "pruned.h"
#include "rooted.h"

// A window's residual at the size a + t has length √((r + s t)² + (y t)²). Σ r, Σ s and Σ y in their
// places give a length that is at most the sum of them, by the triangle inequality.
template <class V> struct Floor {
    V size, r, s, y;

    KERNEL_FN void add(float data, V b, V energy) {
        // The padding keeps b² under E A in float32. gpuinv/backends/bounds.py allows for it.
        const V padded = splat<V>(data * 1.000004f), rise = madd(size, energy, -b);
        const V length = root(larger(madd(size, rise - b, padded), splat<V>(1e-30f)));
        const V area = root(larger(madd(-b, b, padded * energy), splat<V>(0))), inverse = 1.0f / length;
        r = r + length, s = madd(rise, inverse, s), y = madd(area, inverse, y);
    }

    // Over all the sizes that `best_size` can return.
    KERNEL_FN V lowest(const Problem& p, float cos) const {
        const V free = -(r * s) / (s * s + y * y + 1e-30f);
        const V t = smaller(larger(free, p.sizes[0] * cos - size), p.sizes[kSizes - 1] * cos - size);
        const V along = madd(s, t, r), across = y * t;
        return root(along * along + across * across);
    }
};

// Bit j is set where node `from` + j of the run, on meridian i, may be within its limit. Any size
// gives a true bound. The tightest is that of a source which just reaches the limit.
template <int Rank, int N, class V, class Tiles>
KERNEL_FN unsigned open_nodes(const Problem& p, Tiles& tiles, const Meridian<Rank, V>& meridian, int i,
                              const Run& run, int from, int count) {
    const float* limits = count ? p.limits + 2 * (i * p.counts[1] + run.first + from) : nullptr;
    Floor<V> floors[N] = {};
    EACH_NODE for (int j = 0; j < N; ++j) {
        if (j >= count) continue;
        const float correlation = sqrtf(larger(1.0f - limits[2 * j + 1] * limits[2 * j + 1], 0.01f));
        const V size = correlation / root(meridian.energy(p, run.first + from + j) + kDamping);
        floors[j].size = smaller(larger(size, splat<V>(p.sizes[0])), splat<V>(p.sizes[kSizes - 1])) * cos_delta(p, run, from + j);
    }
    keep_windows<Rank>(p, tiles, nodes_of<N>(meridian.deviatoric, run, from), [&](int j, float data, V b, V energy) {
        if (j < count) floors[j].add(data, b, energy);
    });
    unsigned open = 0;
    EACH_NODE for (int j = 0; j < N; ++j) {
        if (j >= count) continue;
        const V lowest = floors[j].lowest(p, cos_delta(p, run, from + j));
        open |= (unsigned)any_lane(lowest <= limits[2 * j + 1]) << j;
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

// Up to N nodes of a run, from `from` on.
template <int Rank, int N, class V, class Tiles, class Sink>
OUTLINED_FN void score_stretch(const Problem& p, Tiles& tiles, const Meridian<Rank, V>& meridian, int i,
                             const Run& run, int from, Sink& sink) {
    constexpr int kTogether = kKeepsTerms<V> ? 1 : 2;  // what a GPU thread has registers for
    const int count = run.count - from < N ? run.count - from : N, first = run.first + from;
    unsigned anchors = 0, open = (1u << count) - 1;
    if (p.limits || kKeepsTerms<V>) {
        // With no limits, no node is bounded, and this only keeps the terms.
        const unsigned within = open_nodes<Rank, N>(p, tiles, meridian, i, run, from, p.limits ? count : 0);
        if (p.limits) anchors = anchor_bits(p, i, first, count), open = anchors | within;
    }
    while (open) {
        const int start = lowest_bit(open);
        Fit<V> fits[kTogether];
        float cos[kTogether];
        UNROLLED for (int k = 0; k < kTogether; ++k) cos[k] = cos_delta(p, run, from + start + k);
        if constexpr (kKeepsTerms<V>) {
            fits[0] = kept_fit(p, tiles.kept, N, start, cos[0]);
        } else {
            const auto nodes = nodes_of<kTogether>(meridian.deviatoric, run, from + start);
            fit_sizes<kTogether>(p, [&](auto visit) { each_window<Rank>(p, tiles, nodes, visit); }, cos, fits);
        }
        UNROLLED for (int k = 0; k < kTogether; ++k) {
            const int j = start + k, node = i * p.counts[1] + first + j;
            if (!(open >> j & 1)) continue;
            open ^= 1u << j;
            const Fit<V> fit = meridian.with_first_motions(p, first + j, fits[k]);
            if (p.limits) {
                if (anchors >> j & 1) sink.offer(node, fit);
                put_within(p, node, fit, sink);
                ++sink.evaluated;
            } else {
                sink.put(node, fit);
            }
        }
    }
}

// Scores meridian i of one orientation. Lanes that do not run together take different paths here,
// so `tiles` must not wait for others.
template <int Rank, class V, class Frame, class Tiles, class Sink>
KERNEL_FN void score_rooted_meridian(const Problem& p, Tiles& tiles, const Frame& frame, int i, Sink& sink) {
    constexpr int kShort = 7;  // the bounds that a GPU thread has registers for
    const Meridian<Rank, V> meridian(p, frame, i);
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        if constexpr (kKeepsTerms<V>) {
            if (run->count > 2 * kShort) {
                score_stretch<Rank, kRunNodes>(p, tiles, meridian, i, *run, 0, sink);
                continue;
            }
        }
        for (int from = 0; from < run->count; from += kShort) score_stretch<Rank, kShort>(p, tiles, meridian, i, *run, from, sink);
    }
}

// A row of the grid without the points that cannot matter. docs/pruning.md has the proof.
//
// The lattice bounds B at every node; A is known; and misfit ≥ 1 − B²/A.
#pragma once
#include "lattice.h"

// The bound on B at one δ of the grid, from the `line` of bound_meridian.
template <class V> KERNEL_FN V bound_at(const Bound& at, const V* line) {
    return madd(line[at.below], splat<V>(at.lower), line[at.below + 1] * at.upper);
}

// The least misfit that the bound allows at place `at` of the δ axis, first motions included.
template <class V> KERNEL_FN V least_misfit(const Problem& p, const Meridian<V>& meridian, const V* line, int at) {
    return meridian.fit(p, at, bound_at(p.bounds[at], line) / p.deltas[4 * at]).misfit;
}

// Scores the anchor whose bound is the most promising, so that every row has a best point. Each
// lane has its own, and gets for it the bits that a sweep of its meridian would.
template <int Rank, class V, class Frame, class Tiles, class Sink>
OUTLINED_FN void score_best_anchor(const Problem& p, Tiles& tiles, const Frame& frame, Sink& sink) {
    V lowest = splat<V>(-kLowest), gamma = splat<V>(0), delta = gamma, tan = splat<V>(p.anchor_runs[0].tan[0]);
    for (const int* i = p.anchor_gammas; i < p.anchor_gammas + p.anchor_meridians; ++i) {
        const Meridian<V> meridian(p, frame, angle_at<V>(p.gammas, *i));
        V line[kLatitudes];
        bound_meridian(p, meridian.deviatoric, line);
        for (const Run* run = p.anchor_runs; run < p.anchor_runs + 2; ++run) {
            for (int k = 0; k < run->count; ++k) {
                const int j = p.anchor_deltas[run->first + k];
                const V misfit = least_misfit(p, meridian, line, j);
                gamma = misfit < lowest ? splat<V>(*i) : gamma;
                delta = misfit < lowest ? splat<V>(j) : delta;
                tan = misfit < lowest ? splat<V>(run->tan[k]) : tan;
                lowest = smaller(lowest, misfit);
            }
        }
    }
    const auto angle = [](const float* axis, V at) { return Angle<V>{fetch(axis, 4.0f * at), fetch(axis + 1, 4.0f * at)}; };
    const Meridian<V> meridian(p, frame, angle(p.gammas, gamma));
    V m[6];
    UNROLLED for (int k = 0; k < 6; ++k) m[k] = k < 5 ? meridian.deviatoric[k] : tan;
    const V b = correlation<Rank, Rank + 1>(p, tiles, 0, p.sloped, m, flat_part<Rank>(p, tiles, meridian.deviatoric));
    sink.offer(gamma * (float)p.counts[1] + delta, meridian.fit(p, angle(p.deltas, delta), b));
    ++sink.evaluated;
}

// Lanes are scored together, so some are scored that need not be. Leaving out all that is over the
// limit makes the result the same whichever rows share a vector or warp.
template <class V, class Sink> OUTLINED_FN void put_within(const Problem& p, int node, Fit<V> fit, Sink& sink) {
    const float limit = p.limits[2 * node];
    if (any_lane(fit.misfit <= limit)) sink.put(node, {fit.misfit <= limit ? fit.misfit : splat<V>(-kLowest), fit.size});
}

// The bounds on B and A along one meridian.
template <class V> struct Bounds {
    V line[kLatitudes], square = splat<V>(0), cross = square;

    KERNEL_FN Bounds(const Problem& p, const Meridian<V>& meridian) {
        bound_meridian(p, meridian.deviatoric, line);
        UNROLLED for (int k = 0; k < 6; ++k) {
            square = madd(meridian.r[k], meridian.r[k], square);
            cross = madd(meridian.r[k], splat<V>(p.factor[k][5]), cross);
        }
    }

    // Whether any lane's B²/A may be what a node `needs`.
    KERNEL_FN bool is_open(const Bound& at, float needs) const {
        const V b = larger(bound_at(at, line), splat<V>(0));
        const V energy = madd(square, splat<V>(at.square), madd(cross, splat<V>(at.cross), splat<V>(at.constant)));
        return !all_above(energy * needs, b * b);
    }
};

// The nodes of meridian i that its bounds leave open, and its poles. Lanes that do not run together
// take different paths here, so `tiles` must not wait for others.
template <int Rank, class V, class Frame, class Tiles, class Sink>
OUTLINED_FN void score_open(const Problem& p, Tiles& tiles, const Frame& frame, int i, Sink& sink) {
    constexpr float kRounding = 1e-4f;  // of a misfit, as in gpuinv/backends/bounds.py
    const Meridian<V> meridian(p, frame, angle_at<V>(p.gammas, i));
    const Bounds<V> bounds(p, meridian);
    V flat = splat<V>(0);
    bool has_flat = false;
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        const int node = i * p.counts[1] + run->first, outermost = run->north ? run->count - 1 : 0;
        const int pole = p.bounds[run->first + outermost].pole;
        if (pole) {
            const auto fit = [&] { return meridian.fit(p, run->first + outermost, splat<V>(at_pole(p, pole))); };
            put_within(p, node + outermost, tiles.pole_fit(pole, fit), sink);
        }
        unsigned open = 0;
        for (int j = run->count - 1; j >= 0; --j) open = 2 * open + bounds.is_open(p.bounds[run->first + j], p.limits[2 * (node + j) + 1]);
        if (pole) open &= ~(1u << outermost);
        for (unsigned left = has_first_motions(p) ? open : 0; left; left &= left - 1) {
            const int j = lowest_bit(left);
            const V limit = splat<V>(p.limits[2 * (node + j)] * (1 + kRounding) + kRounding);
            if (all_above(least_misfit(p, meridian, bounds.line, run->first + j), limit)) open ^= 1u << j;
        }
        if (!open) continue;

        if (!has_flat) flat = flat_part<Rank>(p, tiles, meridian.deviatoric), has_flat = true;
        const int from = lowest_bit(open), end = highest_bit(open) + 1;
        V b[kRunNodes];
        sweep_nodes<Rank>(p, tiles, *run, from, end - from, meridian.deviatoric, flat, b);
        sink.evaluated += end - from;
        for (; open; open &= open - 1) {
            const int j = lowest_bit(open);
            put_within(p, node + j, meridian.fit(p, run->first + j, b[j - from]), sink);
        }
    }
}

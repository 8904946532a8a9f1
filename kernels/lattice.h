// An upper bound on B along any meridian, from one table that all orientations share.
// docs/pruning.md has the proof.
//
// B is convex and scales with the tensor, so at a positive sum of tensors it is at most that sum
// of their B. The table has B along the meridians of a lattice of deviatoric tensors z, which fills
// the cube |z_j| ≤ 1. Every deviatoric tensor is a positive sum of five points on the cube's surface.
#pragma once
#include "meridian.h"

constexpr int kLatticeWidth = kLatitudes + 1;

KERNEL_FN int lattice_points(const Problem& p) {
    const int side = p.lattice_steps + 1;
    return side * side * side * side * side;
}

KERNEL_FN void lattice_point(const Problem& p, int index, float* z) {
    UNROLLED for (int j = 0; j < 5; ++j, index /= p.lattice_steps + 1)
        z[j] = (2.0f * (index % (p.lattice_steps + 1)) - p.lattice_steps) / p.lattice_steps;
}

// The table's row for z: |z| B / cos δ at each latitude of the meridian through z, and then |z|.
// The cube's centre counts as of length 1, so its row has B / cos δ at the poles to the last bit.
template <int Rank, class V, class Tiles>
KERNEL_FN void score_lattice_point(const Problem& p, Tiles& tiles, const V* z, V* row) {
    constexpr float kRounding = 4e-6f;  // more than float32 can take from a B, which is near 1
    V squared = splat<V>(0), unit[6] = {};
    UNROLLED for (int j = 0; j < 5; ++j) squared = madd(z[j], z[j], squared);
    const V length = squared > 0.0f ? root(squared) : splat<V>(1);
    UNROLLED for (int j = 0; j < 5; ++j) unit[j] = z[j] / length;
    const V flat = flat_part<Rank>(p, tiles, unit);
    for (const Run* run = p.lattice_runs; run < p.lattice_runs + 2; ++run) {
        V b[kHalfRun];
        sweep_run<Rank, kHalfRun>(p, tiles, *run, 0, unit, flat, b);
        for (int j = 0; j < run->count; ++j) row[run->first + j] = (b[j] + kRounding) * length;
    }
    row[kLatitudes] = length;
}

// B / cos δ at the south pole (−1) or the north pole (1).
KERNEL_FN float at_pole(const Problem& p, int pole) {
    return p.lattice[lattice_points(p) / 2 * kLatticeWidth + (pole < 0 ? 0 : kLatitudes - 1)];
}

// deviatoric = Σ weights[k] × the lattice's points[k].
//
// Scaled onto the cube's surface, it lies a fraction f_j of a step above its cell's lowest corner on
// each axis j. From that corner, one step is taken along each axis in turn, by falling f_j. The
// corners on that path are the points, and the differences of successive f_j their weights.
template <class V> KERNEL_FN void corners_around(const Problem& p, const V* deviatoric, V* points, V* weights) {
    V scale = splat<V>(0), lowest_corner = scale, fraction[5], falling[6] = {splat<V>(1)};
    UNROLLED for (int j = 0; j < 5; ++j) scale = larger(scale, larger(deviatoric[j], -deviatoric[j]));
    float stride[5];
    UNROLLED for (int j = 0; j < 5; ++j) {
        stride[j] = j ? stride[j - 1] * (p.lattice_steps + 1) : 1;
        const V place = (deviatoric[j] / scale + 1.0f) * (0.5f * p.lattice_steps), nearest = rounded(place);
        const V cell = nearest > place ? nearest - 1.0f : nearest;
        lowest_corner = madd(cell, splat<V>(stride[j]), lowest_corner);
        falling[j + 1] = fraction[j] = place - cell;
        UNROLLED for (int k = j; k > 0; --k) {
            const V before = falling[k];
            falling[k] = larger(before, falling[k + 1]), falling[k + 1] = smaller(before, falling[k + 1]);
        }
    }
    UNROLLED for (int k = 0; k < 5; ++k) {
        weights[k] = (falling[k] - falling[k + 1]) * scale, points[k] = lowest_corner;
        UNROLLED for (int j = 0; j < 5; ++j) points[k] = fraction[j] > falling[k + 1] ? points[k] + stride[j] : points[k];
    }
}

// line[k] ≥ B / cos δ at the lattice's latitude k, on the meridian through the unit `deviatoric`.
template <class V> OUTLINED_FN void bound_meridian(const Problem& p, const V* deviatoric, V* line) {
    V points[5], weights[5], sum[kLatticeWidth];
    corners_around(p, deviatoric, points, weights);
    sum_rows<kLatticeWidth, 5>(p.lattice, points, weights, sum);
    // The corners' lengths add up to more than 1, so sum[k] holds at a tan δ that many times too
    // large. Some of its neighbour toward the equator brings it back.
    const V excess = larger(1.0f - 1.0f / sum[kLatitudes], splat<V>(0));
    UNROLLED for (int k = 0; k < kLatitudes; ++k)
        line[k] = madd(excess * p.pulls[k], sum[k < kLatitudes / 2 ? k + 1 : k - 1] - sum[k], sum[k]);
}

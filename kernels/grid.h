// Grid indices become tensors. gpuinv/source/grids.py states the same layout in float64.
#pragma once
#include "rooted_meridian.h"

// Where a point lies in its cell along one of the five axes, in [0, 1).
KERNEL_FN float cell_offset(const Problem& p, long long index, int axis) {
    if (!p.random) return 0.5f;
    return (int)((p.starts[axis] + (unsigned long long)index * p.steps[axis]) >> 40) / 16777216.0f;
}

// Strike in turns, 1 − cos(dip) and rake in turns, of the point `index` in `row`.
OUTLINED_FN void orientation_of(const Problem& p, long long row, long long index, float* out) {
    UNROLLED for (int k = 2; k >= 0; --k) {
        const float cell = row % p.counts[k + 2] + cell_offset(p, index, k + 2);
        out[k] = p.cell_start[k] + cell * p.cell_width[k];
        row /= p.counts[k + 2];
    }
}

// Taylor series of the half angle: good to 3e-7, and the same on every kind of V.
template <class V> KERNEL_FN void sin_cos(V turns, V& sin, V& cos) {
    const V x = (turns - rounded(turns)) * 3.14159265358979f, x2 = x * x;
    V s = splat<V>(1), c = s;
    UNROLLED for (int n = 12; n > 0; n -= 2) {
        s = 1.0f - s * x2 * (1.0f / (n * (n + 1)));
        c = 1.0f - c * x2 * (1.0f / (n * (n - 1)));
    }
    s = s * x;
    sin = 2.0f * s * c;
    cos = (c - s) * (c + s);
}

// Deviatoric coordinates of scale × (a bᵀ + b aᵀ)/2, for vectors up, south, east.
template <class V> KERNEL_FN void dyad(const V* a, const V* b, float scale, V* out) {
    const float half = scale * 0.70710678f;
    out[0] = (2.0f * a[0] * b[0] - a[1] * b[1] - a[2] * b[2]) * (scale * 0.40824829f);
    out[1] = (a[1] * b[1] - a[2] * b[2]) * half;
    out[2] = (a[0] * b[1] + a[1] * b[0]) * half;
    out[3] = (a[0] * b[2] + a[2] * b[0]) * half;
    out[4] = (a[1] * b[2] + a[2] * b[1]) * half;
}

// The unit double couple of an orientation, and the unit CLVD along its null axis. A force takes
// the couple's place, and points along the plane's normal.
template <class V> struct Frame {
    V couple[5], clvd[5];

    OUTLINED_FN Frame(const Problem& p, const V* orientation) {
        V ss, cs, sr, cr;
        sin_cos(orientation[0], ss, cs);
        sin_cos(orientation[2], sr, cr);
        const V q = orientation[1], cd = 1.0f - q, sd = root(larger(q * (2.0f - q), splat<V>(0)));
        const V normal[3] = {cd, sd * ss, sd * cs};
        const V slip[3] = {sr * sd, -(cr * cs) - cd * sr * ss, cr * ss - cd * sr * cs};
        const V null[3] = {cr * sd, sr * cs - cd * cr * ss, -(sr * ss) - cd * cr * cs};
        dyad(normal, slip, 1.41421356f, couple);
        dyad(null, null, 1.22474487f, clvd);
        if (p.force) {
            UNROLLED for (int k = 0; k < 3; ++k) couple[k] = normal[k];
            couple[3] = couple[4] = splat<V>(0);
        }
    }

    KERNEL_FN void tensor(V cos_gamma, V sin_gamma, V cos_delta, V sin_delta, V* m) const {
        UNROLLED for (int k = 0; k < 5; ++k) m[k] = cos_delta * (cos_gamma * couple[k] + sin_gamma * clvd[k]);
        m[5] = sin_delta;
    }
};

template <int Rank, bool Rooted, class V, class Tiles>
KERNEL_FN Fit<V> score_tensor(const Problem& p, Tiles& tiles, const V* m) {
    if constexpr (Rooted) return with_polarities(p, rooted_fit<Rank>(p, tiles, m), m);
    else return with_polarities(p, l2_fit<Rank>(p, tiles, m), m);
}

template <class V> KERNEL_FN void node_tensor(const Problem& p, const Frame<V>& frame, int node, V* m) {
    const float* gamma = p.gammas + 4 * (node / p.counts[1]);
    const float* delta = p.deltas + 4 * (node % p.counts[1]);
    frame.tensor(splat<V>(gamma[0]), splat<V>(gamma[1]), splat<V>(delta[0]), splat<V>(delta[1]), m);
}

// γ and δ in turns, then the orientation, of one point of a quasi-random grid.
KERNEL_FN void random_angles(const Problem& p, long long row, int node, float* out) {
    const long long index = row * (p.counts[0] * p.counts[1]) + node;
    const float* gamma = p.gammas + 4 * (node / p.counts[1]);
    const float* delta = p.deltas + 4 * (node % p.counts[1]);
    out[0] = gamma[2] + gamma[3] * cell_offset(p, index, 0);
    out[1] = delta[2] + delta[3] * cell_offset(p, index, 1);
    orientation_of(p, row, index, out + 2);
}

template <class V> KERNEL_FN void angles_tensor(const Problem& p, const V* angles, V* m) {
    V sg, cg, sd, cd;
    sin_cos(angles[0], sg, cg);
    sin_cos(angles[1], sd, cd);
    Frame<V>(p, angles + 2).tensor(cg, sg, cd, sd, m);
}

// What a sweep adds up. Sums across rows are whole numbers, so no order of threads changes them.
#pragma once
#include "problem.h"

typedef unsigned long long Sum;

// The array `sums` holds each node's key, then each node's likelihood, the bins of size, and
// last the number of points that a pruned sweep scored.
KERNEL_FN int node_count(const Problem& p) { return p.counts[0] * p.counts[1]; }

// Greatest for the lowest misfit and, among equals, the lowest slot. Zero loses to all.
KERNEL_FN Sum node_key(float misfit, int slot) {
    const unsigned bits = bits_of(misfit);
    return (Sum)(bits >> 31 ? bits : ~bits & 0x7fffffffu) << 32 | ~(unsigned)slot;
}

// A point's likelihood, (base / (misfit + floor))^power, for its node; and that times its node's
// volume, for its row and its bin. From `cut` on it would round to no unit at all.
struct Weight {
    float in_row = 0;
    Sum in_node = 0, in_bin = 0;
    int bin = 0;

    KERNEL_FN Weight(const Problem& p, int node, float misfit, float size) {
        if (!(misfit < p.cut)) return;
        const float ratio = p.base / (larger(misfit, 0.0f) + p.floor);
        const float likelihood = exp2f(smaller(p.power * log2f(ratio), 3.0f));
        in_row = likelihood * p.volumes[node];
        in_node = (Sum)(likelihood * p.unit + 0.5f);
        in_bin = (Sum)(in_row * p.unit + 0.5f);
        const float place = kBinsPerDoubling * log2f(larger(size / p.middle_size, 1e-9f));
        bin = (int)smaller(larger(place + kSizeBins / 2, 0.0f), kSizeBins - 1.0f);
    }
};

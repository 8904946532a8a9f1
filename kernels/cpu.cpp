// The CPU entry points. Each lane takes one row of the grid, or one tensor of a list. Calls share
// nothing, so Python runs them on as many threads as it likes.
#include <algorithm>
#include <new>
#include <vector>

#include "lanes.h"
#include "grid.h"
#include "reduce.h"

namespace {

struct NodeBest { Lanes misfit; IntLanes slot; };

// The table, room for the root norm's terms, and what earlier points have shown.
struct Tiles : CachedTable {
    std::vector<Lanes> room;
    Lanes* kept;
    int usual_size = kSizes / 2;
    Fit<Lanes> poles[2] = {};
    bool knows_pole[2] = {};

    explicit Tiles(const Problem& p) : room(((p.run_count ? kRunNodes : 1) + 2) * p.part_count), kept(room.data()) {}

    // A pole is the same tensor on every meridian of every row, so it is scored once.
    template <class Score> KERNEL_FN Fit<Lanes> pole_fit(int pole, Score score) {
        if (!knows_pole[pole > 0]) poles[pole > 0] = score(), knows_pole[pole > 0] = true;
        return poles[pole > 0];
    }
};

// Keeps the best node of each lane's row, and each lane's best row at every node.
struct Reduction {
    const Problem& p;
    NodeBest* nodes;
    Sum* sums;
    float* volume;
    int lanes;
    IntLanes slot = {}, node = {};
    Lanes misfit = splat<Lanes>(-kLowest), size = {}, weight = {};
    Sum evaluated = 0;

    KERNEL_FN void offer(int at, Fit<Lanes> fit) { offer(IntLanes{} + at, fit); }
    KERNEL_FN void offer(Lanes at, Fit<Lanes> fit) { offer(__builtin_convertvector(at, IntLanes), fit); }

    KERNEL_FN void offer(IntLanes at, Fit<Lanes> fit) {
        const IntLanes in_row = (fit.misfit < misfit) | ((fit.misfit == misfit) & (at < node));
        misfit = in_row ? fit.misfit : misfit;
        size = in_row ? fit.size : size;
        node = in_row ? at : node;
    }

    KERNEL_FN void put(int at, Fit<Lanes> fit) {
        offer(at, fit);
        NodeBest& best = nodes[at];
        const IntLanes in_node = (fit.misfit < best.misfit) | ((fit.misfit == best.misfit) & (slot < best.slot));
        best.misfit = in_node ? fit.misfit : best.misfit;
        best.slot = in_node ? slot : best.slot;
        if (volume || any_lane(fit.misfit < p.cut)) put_each(at, fit);
    }

    OUTLINED_FN void put_each(int at, const Fit<Lanes>& fit) {
        for (int k = 0; k < lanes; ++k) {
            if (volume) volume[(long long)slot[k] * node_count(p) + at] = fit.misfit[k];
            if (!(fit.misfit[k] < p.cut)) continue;
            const Weight w(p, at, fit.misfit[k], fit.size[k]);
            weight[k] += w.in_row;
            sums[node_count(p) + at] += w.in_node;
            sums[2 * node_count(p) + w.bin] += w.in_bin;
        }
    }
};

// Fills N vectors lane by lane. Lanes past the last repeat it.
template <int N, class Fill> void gather(int lanes, Lanes* out, Fill fill) {
    for (int k = 0; k < kLanes; ++k) {
        float values[N];
        fill(std::min(k, lanes - 1), values);
        for (int j = 0; j < N; ++j) out[j][k] = values[j];
    }
}

Fit<Lanes> score_any(const Problem& p, Tiles& tiles, const Lanes* m) {
    if (p.rooted) return p.rank == 3 ? score_tensor<3, true>(p, tiles, m) : score_tensor<5, true>(p, tiles, m);
    return p.rank == 3 ? score_tensor<3, false>(p, tiles, m) : score_tensor<5, false>(p, tiles, m);
}

template <int Rank> void score_meridians(const Problem& p, Tiles& tiles, const Frame<Lanes>& frame, Reduction& sink) {
    if (p.rooted) {
        for (int i = 0; i < p.counts[0]; ++i) score_rooted_meridian<Rank, Lanes>(p, tiles, frame, i, sink);
        return;
    }
    if (!p.limits) {
        for (int i = 0; i < p.counts[0]; ++i) score_meridian<Rank, Lanes>(p, tiles, frame, i, sink);
        return;
    }
    score_best_anchor<Rank, Lanes>(p, tiles, frame, sink);
    for (int i = 0; i < p.counts[0]; ++i) score_open<Rank, Lanes>(p, tiles, frame, i, sink);
}

void score_rows(const Problem& p, Tiles& tiles, const long long* rows, Reduction& sink) {
    Lanes angles[5], m[6];
    gather<3>(sink.lanes, angles, [&](int k, float* out) { orientation_of(p, rows[sink.slot[k]], 0, out); });
    const Frame<Lanes> frame(p, angles);
    if (p.run_count) return p.rank == 3 ? score_meridians<3>(p, tiles, frame, sink) : score_meridians<5>(p, tiles, frame, sink);
    for (int node = 0; node < node_count(p); ++node) {
        if (p.random) {
            gather<5>(sink.lanes, angles, [&](int k, float* out) { random_angles(p, rows[sink.slot[k]], node, out); });
            angles_tensor(p, angles, m);
        } else {
            node_tensor(p, frame, node, m);
        }
        sink.put(node, score_any(p, tiles, m));
    }
}

}  // namespace

#define ENTRY extern "C" __attribute__((visibility("default")))

ENTRY int problem_bytes() {
    return sizeof(Problem) + sizeof(Piece) + sizeof(Run) + sizeof(Part) + sizeof(Bound);
}

// 0: portable, 1: AVX2, 2: AVX-512.
ENTRY int widest_instruction_set() {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("fma") || !__builtin_cpu_supports("bmi2")) return 0;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 2;
    if (__builtin_cpu_supports("avx2")) return 1;
#endif
    return 0;
}

// tensors [count][6] -> fits [2][count]: misfit and size. Returns 1 when memory runs out.
ENTRY int score_list(const Problem* p, const float* tensors, int count, float* fits) try {
    Tiles tiles(*p);
    for (int first = 0; first < count; first += kLanes) {
        const int lanes = std::min(kLanes, count - first);
        Lanes m[6];
        gather<6>(lanes, m, [&](int k, float* out) { std::copy_n(tensors + 6LL * (first + k), 6, out); });
        const Fit<Lanes> fit = score_any(*p, tiles, m);
        for (int k = 0; k < lanes; ++k) fits[first + k] = fit.misfit[k], fits[count + first + k] = fit.size[k];
    }
    return 0;
} catch (const std::bad_alloc&) {
    return 1;
}

// Fills the table that a pruned sweep under L2 needs as p->lattice.
ENTRY void fill_lattice(const Problem* p, float* lattice) {
    Tiles tiles(*p);
    for (int first = 0, count = lattice_points(*p); first < count; first += kLanes) {
        const int lanes = std::min(kLanes, count - first);
        Lanes z[5], row[kLatticeWidth];
        gather<5>(lanes, z, [&](int k, float* out) { lattice_point(*p, first + k, out); });
        p->rank == 3 ? score_lattice_point<3>(*p, tiles, z, row) : score_lattice_point<5>(*p, tiles, z, row);
        for (int k = 0; k < lanes; ++k)
            for (int j = 0; j < kLatticeWidth; ++j) lattice[(first + k) * kLatticeWidth + j] = row[j][k];
    }
}

// rows [count], taken in `order` -> row_values [3][count] (misfit, size, weight), row_node [count],
// `sums`, which start at zero, and volume [count][nodes] unless null. Returns 1 when memory runs out.
ENTRY int sweep_rows(const Problem* p, const long long* rows, const int* order, int count,
                     float* row_values, int* row_node, Sum* sums, float* volume) try {
    std::vector<NodeBest> nodes(node_count(*p), {splat<Lanes>(-kLowest), IntLanes{}});
    Tiles tiles(*p);
    for (int first = 0; first < count; first += kLanes) {
        Reduction sink{*p, nodes.data(), sums, volume, std::min(kLanes, count - first)};
        for (int k = 0; k < kLanes; ++k) sink.slot[k] = order[first + std::min(k, sink.lanes - 1)];
        score_rows(*p, tiles, rows, sink);
        sums[2 * node_count(*p) + kSizeBins] += sink.evaluated * sink.lanes;
        for (int k = 0; k < sink.lanes; ++k) {
            const int slot = sink.slot[k];
            row_values[slot] = sink.misfit[k];
            row_values[count + slot] = sink.size[k];
            row_values[2 * count + slot] = sink.weight[k];
            row_node[slot] = sink.node[k];
        }
    }
    for (int at = 0; at < node_count(*p); ++at)
        for (int k = 0; k < kLanes; ++k)
            sums[at] = std::max(sums[at], node_key(nodes[at].misfit[k], nodes[at].slot[k]));
    return 0;
} catch (const std::bad_alloc&) {
    return 1;
}

// The CPU entry points. Each lane takes one row of the grid, or one tensor of a list. Calls share
// nothing, so Python runs them on as many threads as it likes.
#include <algorithm>
#include <new>
#include <vector>

#include "lanes.h"
#include "grid.h"

namespace {

struct NodeBest { Lanes misfit; IntLanes slot; };

// Keeps the best node of each lane's row, and each lane's best row at every node. Nodes and rows
// arrive in rising order, so strict comparisons leave ties with the lowest index.
struct Reduction {
    NodeBest* nodes;
    float* volume;
    long long node_count;
    int first, lanes;
    Lanes misfit = splat<Lanes>(-kLowest), size = {};
    IntLanes node = {};

    void put(int at, Fit<Lanes> fit) {
        const IntLanes in_row = fit.misfit < misfit, in_node = fit.misfit < nodes[at].misfit;
        misfit = in_row ? fit.misfit : misfit;
        size = in_row ? fit.size : size;
        node = in_row ? IntLanes{} + at : node;
        nodes[at].misfit = in_node ? fit.misfit : nodes[at].misfit;
        nodes[at].slot = in_node ? IntLanes{} + first : nodes[at].slot;
        if (volume)
            for (int k = 0; k < lanes; ++k) volume[(first + k) * node_count + at] = fit.misfit[k];
    }
};

// Fills N vectors lane by lane. Lanes past the last repeat it, and so lose every tie.
template <int N, class Fill> void gather(int lanes, Lanes* out, Fill fill) {
    for (int k = 0; k < kLanes; ++k) {
        float values[N];
        fill(std::min(k, lanes - 1), values);
        for (int j = 0; j < N; ++j) out[j][k] = values[j];
    }
}

template <int Rank> void score_rows(const Problem& p, const long long* rows, Reduction& sink) {
    Lanes angles[5];
    if (!p.random) {
        gather<3>(sink.lanes, angles, [&](int k, float* out) { orientation_of(p, rows[k], 0, out); });
        return score_regular_row<Rank>(p, angles, sink);
    }
    for (int node = 0; node < sink.node_count; ++node) {
        gather<5>(sink.lanes, angles, [&](int k, float* out) { random_angles(p, rows[k], node, out); });
        sink.put(node, score_angles<Rank>(p, angles));
    }
}

}  // namespace

#define ENTRY extern "C" __attribute__((visibility("default")))

ENTRY int problem_bytes() { return sizeof(Problem) + sizeof(Piece) + sizeof(Run); }

// 0: portable, 1: AVX2, 2: AVX-512.
ENTRY int widest_instruction_set() {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("fma") || !__builtin_cpu_supports("bmi2")) return 0;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) return 2;
    if (__builtin_cpu_supports("avx2")) return 1;
#endif
    return 0;
}

// tensors [count][6] -> misfit and size [count].
ENTRY void score_list(const Problem* p, const float* tensors, int count, float* misfit, float* size) {
    for (int first = 0; first < count; first += kLanes) {
        const int lanes = std::min(kLanes, count - first);
        Lanes m[6];
        gather<6>(lanes, m, [&](int k, float* out) { std::copy_n(tensors + 6LL * (first + k), 6, out); });
        const Fit<Lanes> fit = p->rank == 3 ? score_tensor<3>(*p, m) : score_tensor<5>(*p, m);
        for (int k = 0; k < lanes; ++k) misfit[first + k] = fit.misfit[k], size[first + k] = fit.size[k];
    }
}

// rows [count], rising -> the best of each row and node, and volume [count][nodes] unless null.
// Returns 1 when memory runs out.
ENTRY int sweep_rows(const Problem* p, const long long* rows, int count, float* row_misfit,
                     float* row_size, int* row_node, float* node_misfit, long long* node_row,
                     float* volume) try {
    const int node_count = p->counts[0] * p->counts[1];
    std::vector<NodeBest> nodes(node_count, {splat<Lanes>(-kLowest), IntLanes{}});
    for (int first = 0; first < count; first += kLanes) {
        Reduction sink{nodes.data(), volume, node_count, first, std::min(kLanes, count - first)};
        if (p->rank == 3) score_rows<3>(*p, rows + first, sink);
        else score_rows<5>(*p, rows + first, sink);
        for (int k = 0; k < sink.lanes; ++k) {
            row_misfit[first + k] = sink.misfit[k];
            row_size[first + k] = sink.size[k];
            row_node[first + k] = sink.node[k];
        }
    }
    for (int at = 0; at < node_count; ++at) {
        std::pair<float, int> best{nodes[at].misfit[0], nodes[at].slot[0]};
        for (int k = 1; k < kLanes; ++k)
            best = std::min(best, std::pair<float, int>{+nodes[at].misfit[k], nodes[at].slot[k] + k});
        node_misfit[at] = best.first;
        node_row[at] = rows[std::min(best.second, count - 1)];
    }
    return 0;
} catch (const std::bad_alloc&) {
    return 1;
}

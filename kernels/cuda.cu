// The CUDA entry points. Each thread takes one meridian of one row of the grid, or one tensor of a
// list. RANK and ROOTED choose the variant. A block is whole warps, and threads past the end repeat
// the last item without writing, so that every thread reaches every vote, shuffle and barrier.
#define KERNEL_FN __device__ __forceinline__
#define UNROLLED _Pragma("unroll")
#define OUTLINED_FN KERNEL_FN
#define EACH_NODE UNROLLED

constexpr unsigned kWarp = 0xffffffffu;
constexpr int kMostThreads = 128, kTileNodes = 21, kFollowedNodes = 5;

template <class V> KERNEL_FN V splat(float x) { return x; }
KERNEL_FN float madd(float a, float b, float c) { return fmaf(a, b, c); }
KERNEL_FN float larger(float a, float b) { return fmaxf(a, b); }
KERNEL_FN float smaller(float a, float b) { return fminf(a, b); }
KERNEL_FN float root(float a) { return sqrtf(a); }
KERNEL_FN float rough_root(float a) { return sqrtf(a); }
KERNEL_FN float rough_inverse_root(float a) { return rsqrtf(a); }
KERNEL_FN float fetch(const float* values, float index) { return values[(int)index]; }
KERNEL_FN bool any_lane(bool holds) { return __any_sync(kWarp, holds); }
KERNEL_FN bool any_above(float a, float b) { return any_lane(a > b); }
KERNEL_FN bool all_above(float a, float b) { return !any_lane(!(a > b)); }
KERNEL_FN int lowest_bit(unsigned long long bits) { return __ffsll(bits) - 1; }
KERNEL_FN int highest_bit(unsigned long long bits) { return 63 - __clzll(bits); }
KERNEL_FN unsigned bits_of(float x) { return __float_as_uint(x); }

template <int Width, int Count> KERNEL_FN void sum_rows(const float* table, const float* rows, const float* weights, float* out) {
    UNROLLED for (int j = 0; j < Width; ++j) {
        out[j] = 0;
        UNROLLED for (int k = 0; k < Count; ++k) out[j] = madd(weights[k], table[(int)rows[k] * Width + j], out[j]);
    }
}

#include "grid.h"
#include "reduce.h"

extern __shared__ __align__(16) float tile[];

// Lags [first, end) are in shared memory. A table that fits is loaded once.
struct Tiles {
    int capacity, first = 0, end = 0;

    template <int Width> KERNEL_FN const float* rows(const Problem& p, const Piece& piece) {
        if (piece.first < first || piece.first + piece.count > end) {
            first = p.lag_count <= capacity ? 0 : piece.first;
            end = first + capacity < p.lag_count ? first + capacity : p.lag_count;
            __syncthreads();  // the old tile has been read
            for (int k = threadIdx.x; k < (end - first) * Width; k += blockDim.x)
                tile[k] = p.lags[(long long)first * Width + k];
            __syncthreads();  // the new tile is whole
        }
        return tile + (piece.first - first) * Width;
    }
};

// The best node of a row, and the row's weight in the posterior.
struct RowBest {
    int node = 0;
    float misfit = -kLowest, size = 0, weight = 0;

    KERNEL_FN void offer(int at, Fit<float> fit) {
        if (fit.misfit < misfit || (fit.misfit == misfit && at < node)) misfit = fit.misfit, size = fit.size, node = at;
    }
};

// Keeps the best node of the thread's meridian, and folds each warp into the sums of the node.
struct Reduction : RowBest {
    const Problem& p;
    Sum* sums;
    float* volume;
    bool writes;
    int slot, evaluated = 0;

    KERNEL_FN void put(int at, Fit<float> fit) {
        offer(at, fit);
        if (volume && writes) volume[(long long)slot * node_count(p) + at] = fit.misfit;
        const bool leads = threadIdx.x % 32 == 0;
        // Keys only grow, so a stale read costs an atomic and changes no result.
        Sum key = node_key(fit.misfit, slot);
        if (any_lane(key > *(volatile Sum*)(sums + at))) {
            UNROLLED for (int step = 16; step; step /= 2) {
                const Sum other = __shfl_down_sync(kWarp, key, step);
                key = other > key ? other : key;
            }
            if (leads) atomicMax(sums + at, key);
        }
        if (any_lane(fit.misfit < p.cut)) {
            const Weight w(p, at, writes ? fit.misfit : p.cut, fit.size);
            weight += w.in_row;
            Sum total = w.in_node;
            UNROLLED for (int step = 16; step; step /= 2) total += __shfl_down_sync(kWarp, total, step);
            if (leads) atomicAdd(sums + node_count(p) + at, total);
            if (w.in_bin) atomicAdd(sums + 2 * node_count(p) + w.bin, w.in_bin);
        }
    }
};

// The blocks of a sweep are numbered meridian by meridian, and a launch starts at `first_block`.
// `position` is the thread's place in `order`.
struct Unit {
    int meridian, position, slot;
    bool writes;

    KERNEL_FN Unit(const int* order, int count, int first_block) {
        const int blocks = (count + blockDim.x - 1) / blockDim.x, block = first_block + blockIdx.x;
        const int thread = block % blocks * blockDim.x + threadIdx.x;
        meridian = block / blocks, writes = thread < count;
        position = writes ? thread : count - 1, slot = order[position];
    }
};

KERNEL_FN Frame<float> frame_of(const Problem& p, long long row) {
    float angles[3];
    orientation_of(p, row, 0, angles);
    return Frame<float>(p, angles);
}

// Leaves the thread's misfit, size, weight and node in partials [meridian][4][count], for join_rows.
KERNEL_FN void leave(const Reduction& sink, const Unit& unit, int count, float* partials) {
    if (!unit.writes) return;
    float* own = partials + 4LL * unit.meridian * count + unit.position;
    own[0] = sink.misfit, own[count] = sink.size, own[2 * count] = sink.weight, own[3 * count] = sink.node;
    // The threads of a warp score the same points.
    const int lanes = count - unit.position < 32 ? count - unit.position : 32;
    if (sink.evaluated && unit.position % 32 == 0)
        atomicAdd(sink.sums + 2 * node_count(sink.p) + kSizeBins, (Sum)sink.evaluated * lanes);
}

// Four blocks on a multiprocessor leave a thread 128 registers. Where a kernel would then spill,
// it gets three, and 168.
#define ENTRY_FOR(blocks) extern "C" __global__ void __launch_bounds__(kMostThreads, blocks)
#define ENTRY ENTRY_FOR(4)

// The sweeps take rows [count] in `order`, and add to the `sums` of cpu.cpp's sweep_rows. `capacity`
// is how many lags the shared memory holds.
#if ROOTED
// Whole, or pruned if the problem has limits. Warps then search the sizes at different nodes, so
// none stages the table.
ENTRY_FOR(3)
sweep_rooted(const __grid_constant__ Problem p, const long long* rows, const int* order, int count,
             int first_block, int capacity, float* partials, Sum* sums, int keeps_volume, float* volume) {
    const Unit unit(order, count, first_block);
    Reduction sink{{}, p, sums, keeps_volume ? volume : nullptr, unit.writes, unit.slot};
    CachedTable table;
    score_rooted_meridian<RANK, float>(p, table, frame_of(p, rows[unit.slot]), unit.meridian, sink);
    leave(sink, unit, count, partials);
}
#else
ENTRY_FOR(__CUDA_ARCH__ < 1000 ? 4 : 3)
sweep_meridians(const __grid_constant__ Problem p, const long long* rows, const int* order, int count,
                int first_block, int capacity, float* partials, Sum* sums, int keeps_volume, float* volume) {
    const Unit unit(order, count, first_block);
    Reduction sink{{}, p, sums, keeps_volume ? volume : nullptr, unit.writes, unit.slot};
    Tiles tiles{capacity};
    score_meridian<RANK, float>(p, tiles, frame_of(p, rows[unit.slot]), unit.meridian, sink);
    leave(sink, unit, count, partials);
}

// Fills the `count` rows of the table that sweep_open needs as p.lattice.
ENTRY fill_lattice(const __grid_constant__ Problem p, int count, int first_block, int capacity, float* lattice) {
    const int thread = (first_block + blockIdx.x) * blockDim.x + threadIdx.x;
    float z[5], row[kLatticeWidth];
    lattice_point(p, thread < count ? thread : count - 1, z);
    Tiles tiles{capacity};
    score_lattice_point<RANK>(p, tiles, z, row);
    UNROLLED for (int j = 0; j < kLatticeWidth; ++j) if (thread < count) lattice[thread * kLatticeWidth + j] = row[j];
}

// A pruned sweep. The threads of one meridian past the last score their rows' best anchors. Most
// warps find nothing open and end at once, so none stages the table.
ENTRY_FOR(3)
sweep_open(const __grid_constant__ Problem p, const long long* rows, const int* order, int count,
           int first_block, int capacity, float* partials, Sum* sums, int keeps_volume, float* volume) {
    const Unit unit(order, count, first_block);
    Reduction sink{{}, p, sums, nullptr, unit.writes, unit.slot};
    CachedTable table;
    const Frame<float> frame = frame_of(p, rows[unit.slot]);
    if (unit.meridian < p.counts[0]) score_open<RANK, float>(p, table, frame, unit.meridian, sink);
    else score_best_anchor<RANK, float>(p, table, frame, sink);
    leave(sink, unit, count, partials);
}
#endif

ENTRY sweep_points(const __grid_constant__ Problem p, const long long* rows, const int* order, int count,
                   int first_block, int capacity, float* partials, Sum* sums, int keeps_volume, float* volume) {
    const Unit unit(order, count, first_block);
    Reduction sink{{}, p, sums, keeps_volume ? volume : nullptr, unit.writes, unit.slot};
    Tiles tiles{capacity};
    const long long row = rows[unit.slot];
    const Frame<float> frame = frame_of(p, row);
    float angles[5], m[6];
    for (int node = unit.meridian * p.counts[1]; node < (unit.meridian + 1) * p.counts[1]; ++node) {
        if (p.random) {
            random_angles(p, row, node, angles);
            angles_tensor(p, angles, m);
        } else {
            node_tensor(p, frame, node, m);
        }
        sink.put(node, score_tensor<RANK, ROOTED>(p, tiles, m));
    }
    leave(sink, unit, count, partials);
}

// partials [parts][4][count] -> row_values [3][count] and row_node [count]. The parts are taken in
// order, so a row's weight has the same bits however the sweep was cut into launches.
ENTRY join_rows(const float* partials, const int* order, int count, int parts, float* row_values, int* row_node) {
    const int position = blockIdx.x * blockDim.x + threadIdx.x;
    if (position >= count) return;
    RowBest best;
    for (int part = 0; part < parts; ++part) {
        const float* own = partials + 4LL * part * count + position;
        best.offer((int)own[3 * count], {own[0], own[count]});
        best.weight += own[2 * count];
    }
    const int slot = order[position];
    row_values[slot] = best.misfit, row_values[count + slot] = best.size;
    row_values[2 * count + slot] = best.weight, row_node[slot] = best.node;
}

// tensors [count][6] -> fits [2][count]: misfit and size.
ENTRY score_list(const __grid_constant__ Problem p, const float* tensors, int count, int first_block,
                 int capacity, float* fits) {
    const int thread = (first_block + blockIdx.x) * blockDim.x + threadIdx.x;
    float m[6];
    UNROLLED for (int k = 0; k < 6; ++k) m[k] = tensors[6LL * (thread < count ? thread : count - 1) + k];
    Tiles tiles{capacity};
    const Fit<float> fit = score_tensor<RANK, ROOTED>(p, tiles, m);
    if (thread < count) fits[thread] = fit.misfit, fits[count + thread] = fit.size;
}

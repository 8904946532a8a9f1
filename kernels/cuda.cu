// The CUDA entry points. Each thread takes one row of the grid, or one tensor of a list. RANK and
// ROOTED choose the variant. A block is whole warps, and threads past the end repeat the last item
// without writing, so that every thread reaches every vote, shuffle and barrier.
#define KERNEL_FN __device__ __forceinline__
#define UNROLLED _Pragma("unroll")

constexpr unsigned kWarp = 0xffffffffu;
constexpr int kMostThreads = 128;

template <class V> KERNEL_FN V splat(float x) { return x; }
KERNEL_FN float madd(float a, float b, float c) { return fmaf(a, b, c); }
KERNEL_FN float larger(float a, float b) { return fmaxf(a, b); }
KERNEL_FN float smaller(float a, float b) { return fminf(a, b); }
KERNEL_FN float root(float a) { return sqrtf(a); }
KERNEL_FN float fetch(const float* values, float index) { return values[(int)index]; }
KERNEL_FN bool any_lane(bool holds) { return __any_sync(kWarp, holds); }
KERNEL_FN int lowest_bit(unsigned long long bits) { return __ffsll(bits) - 1; }
KERNEL_FN unsigned bits_of(float x) { return __float_as_uint(x); }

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

// For warps that go their own ways: a table that fits is loaded by the first call, which all
// make, and one that does not is read through the cache.
struct WholeTable {
    Tiles tiles;

    template <int Width> KERNEL_FN const float* rows(const Problem& p, const Piece& piece) {
        if (p.lag_count > tiles.capacity) return p.lags + (long long)piece.first * Width;
        return tiles.rows<Width>(p, piece);
    }
};

// Keeps the best node of the thread's row, and folds each warp into the sums of the node.
struct Reduction {
    const Problem& p;
    Sum* sums;
    float* volume;
    bool writes;
    int slot, node = 0;
    float misfit = -kLowest, size = 0, weight = 0;
    int evaluated = 0;

    KERNEL_FN void offer(int at, Fit<float> fit) {
        if (fit.misfit < misfit || (fit.misfit == misfit && at < node)) misfit = fit.misfit, size = fit.size, node = at;
    }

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

enum class Path { points, meridians, pruned };

template <Path Taken>
KERNEL_FN void sweep(const Problem& p, const long long* rows, const int* order, int count, int first,
                     int last, int capacity, float* row_values, int* row_node, Sum* sums, float* volume) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    const int slot = order[thread < count ? thread : count - 1];
    Reduction sink{p, sums, volume, thread < count, slot};
    if (first && sink.writes) {
        sink.misfit = row_values[slot], sink.size = row_values[count + slot];
        sink.weight = row_values[2 * count + slot], sink.node = row_node[slot];
    }
    Tiles tiles{capacity};
    const long long row = rows[slot];
    float angles[5], m[6];
    orientation_of(p, row, 0, angles);
    const Frame<float> frame(p, angles);
    if constexpr (Taken == Path::pruned) {
        WholeTable table{tiles};
        score_pruned<RANK, float>(p, table, frame, first, last, sink);
        // The threads of a warp score the same points.
        if (sink.writes && thread % 32 == 0)
            atomicAdd(sums + 2 * node_count(p) + kSizeBins, (Sum)sink.evaluated * (count - thread < 32 ? count - thread : 32));
    } else if constexpr (Taken == Path::meridians) {
        score_meridians<RANK, float>(p, tiles, frame, first, last, sink);
    } else {
        for (int node = first * p.counts[1]; node < last * p.counts[1]; ++node) {
            if (p.random) {
                random_angles(p, row, node, angles);
                angles_tensor(p, angles, m);
            } else {
                node_tensor(p, frame, node, m);
            }
            sink.put(node, score_tensor<RANK, ROOTED>(p, tiles, m));
        }
    }
    if (!sink.writes) return;
    row_values[slot] = sink.misfit, row_values[count + slot] = sink.size;
    row_values[2 * count + slot] = sink.weight, row_node[slot] = sink.node;
}

#define ENTRY extern "C" __global__ void __launch_bounds__(kMostThreads, 1)

// Lune longitudes [first, last) of rows [count]; the other arrays are those of cpu.cpp's sweep_rows.
// `capacity` is how many lags the shared memory holds.
#if !ROOTED
ENTRY sweep_meridians(const __grid_constant__ Problem p, const long long* rows, const int* order,
                      int count, int first, int last, int capacity, int keeps_volume,
                      float* row_values, int* row_node, Sum* sums, float* volume) {
    sweep<Path::meridians>(p, rows, order, count, first, last, capacity, row_values, row_node, sums,
                           keeps_volume ? volume : nullptr);
}

ENTRY sweep_pruned(const __grid_constant__ Problem p, const long long* rows, const int* order,
                   int count, int first, int last, int capacity, int keeps_volume,
                   float* row_values, int* row_node, Sum* sums, float* volume) {
    sweep<Path::pruned>(p, rows, order, count, first, last, capacity, row_values, row_node, sums,
                        keeps_volume ? volume : nullptr);
}
#endif

ENTRY sweep_points(const __grid_constant__ Problem p, const long long* rows, const int* order,
                   int count, int first, int last, int capacity, int keeps_volume,
                   float* row_values, int* row_node, Sum* sums, float* volume) {
    sweep<Path::points>(p, rows, order, count, first, last, capacity, row_values, row_node, sums,
                        keeps_volume ? volume : nullptr);
}

// tensors [count][6] -> fits [2][count]: misfit and size.
ENTRY score_list(const __grid_constant__ Problem p, const float* tensors, int count, int capacity,
                 float* fits) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    float m[6];
    UNROLLED for (int k = 0; k < 6; ++k) m[k] = tensors[6LL * (thread < count ? thread : count - 1) + k];
    Tiles tiles{capacity};
    const Fit<float> fit = score_tensor<RANK, ROOTED>(p, tiles, m);
    if (thread < count) fits[thread] = fit.misfit, fits[count + thread] = fit.size;
}

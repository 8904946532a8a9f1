// The misfit of a unit tensor m at its best size a:
//
//     misfit = 1 − 2a B + a² A,    B = Σ_groups max_lag m·C[lag],    A = |R m|²,    a = clip(B/A)
//
// Written once over the number type V: float for one GPU thread, a SIMD vector on a CPU. The
// header includes nothing. The entry file first defines KERNEL_FN and, for its V: splat<V>, madd,
// larger, smaller, root, and any(comparison), which must agree across the lanes that run together.
//
// Tensors are coordinates in an orthonormal basis: five deviatoric, then the isotropic. The host
// has scaled the tables so that all numbers are near 1.
#pragma once

constexpr float kLowest = -1e30f;
constexpr float kDamping = 1e-12f;  // keeps a tensor that radiates nothing from dividing by zero
constexpr int kPieceLags = 64;      // one bit each in a mask
constexpr int kRunNodes = 21;
constexpr int kTileNodes = 11;      // accumulators that fit in sixteen vector registers

// Up to kPieceLags lags of one shift group, by rising isotropic correlation c.
struct Piece {
    int first, count;
    int ends_group;
    float projection[5][5];  // deviatoric coordinates -> the group's own `rank` coordinates
};

// Up to kRunNodes neighbours on a meridian, all on one side of the equator.
struct Run {
    int first, count, north;
    float tan[kRunNodes];  // padded with the last value
};

// Mirrored in gpuinv/backends/native.py.
struct Problem {
    const float* lags;    // [lag][rank + 1]: the group's coordinates, then c
    const Piece* pieces;  // those with c = 0 throughout come last, from `sloped` on
    const Run* runs;
    const float* gammas;  // [gamma][4]: cos, sin, then start and width of the cell in turns
    const float* deltas;  // [delta][4]: the same
    unsigned long long starts[5], steps[5];  // the additive recurrence of a quasi-random grid
    int rank, sloped, piece_count, run_count;
    int counts[5];  // gamma, delta, strike, dip, rake
    int random;
    float cell_start[3], cell_width[3];  // strike in turns, 1 − cos(dip), rake in turns
    float factor[6][6];                  // R, with RᵀR the Gram matrix
    float least, most;                   // limits of a
};

template <class V> struct Fit { V misfit, size; };

template <class V> KERNEL_FN Fit<V> best_fit(const Problem& p, V b, V energy) {
    const V a = smaller(larger(b / (energy + kDamping), splat<V>(p.least)), splat<V>(p.most));
    return {1.0f - a * (b + b - a * energy), a};
}

template <int N, class V> KERNEL_FN V dot(const float* row, const V* x) {
    V sum = splat<V>(row[0]) * x[0];
#pragma GCC unroll 6
    for (int k = 1; k < N; ++k) sum = madd(splat<V>(row[k]), x[k], sum);
    return sum;
}

// The part of B that comes from pieces [first, last). N is the rank, plus one to include c.
template <int Rank, int N, class V>
KERNEL_FN V correlation(const Problem& p, int first, int last, const V* m) {
    V sum = splat<V>(0), even = splat<V>(kLowest), odd = even;
    for (const Piece* piece = p.pieces + first; piece < p.pieces + last; ++piece) {
        V u[Rank + 1];
        for (int k = 0; k < Rank; ++k) u[k] = dot<5>(piece->projection[k], m);
        u[Rank] = m[5];
        const float* row = p.lags + piece->first * (Rank + 1);
        int left = piece->count;
        for (; left > 1; left -= 2, row += 2 * (Rank + 1)) {
            even = larger(even, dot<N>(row, u));
            odd = larger(odd, dot<N>(row + Rank + 1, u));
        }
        if (left) even = larger(even, dot<N>(row, u));
        if (piece->ends_group) {
            sum = sum + larger(even, odd);
            even = odd = splat<V>(kLowest);
        }
    }
    return sum;
}

template <int Rank, class V> KERNEL_FN Fit<V> score_tensor(const Problem& p, const V* m) {
    V energy = splat<V>(0);
    for (int k = 0; k < 6; ++k) {
        const V r = dot<6>(p.factor[k], m);
        energy = madd(r, r, energy);
    }
    const V b = correlation<Rank, Rank + 1>(p, 0, p.sloped, m) +
                correlation<Rank, Rank>(p, p.sloped, p.piece_count, m);
    return best_fit(p, b, energy);
}

KERNEL_FN int lowest_bit(unsigned long long bits) {
#ifdef __CUDA_ARCH__
    return __ffsll(bits) - 1;
#else
    return __builtin_ctzll(bits);
#endif
}

// Nodes [At, N) of a run take the maximum of d + tan δ · c over the lags in `front`.
template <int At, int N, int Stride, class V>
KERNEL_FN void sweep_front(unsigned long long front, const V* d, const float* c, const V* tan,
                           bool starts_group, bool ends_group, V* peak, V* b) {
    constexpr int kCount = N - At < kTileNodes ? N - At : kTileNodes;
    V best[kCount];
#pragma GCC unroll 11
    for (int j = 0; j < kCount; ++j) best[j] = starts_group ? splat<V>(kLowest) : peak[At + j];
    for (unsigned long long left = front; left; left &= left - 1) {
        const int lag = lowest_bit(left);
        const V slope = splat<V>(c[lag * Stride]), level = d[lag];
#pragma GCC unroll 11
        for (int j = 0; j < kCount; ++j) best[j] = larger(best[j], madd(tan[At + j], slope, level));
    }
#pragma GCC unroll 11
    for (int j = 0; j < kCount; ++j) {
        if (ends_group) b[At + j] = b[At + j] + best[j];
        else peak[At + j] = best[j];
    }
    if constexpr (At + kCount < N)
        sweep_front<At + kCount, N, Stride>(front, d, c, tan, starts_group, ends_group, peak, b);
}

// Adds the sloped groups' B / cos δ to b, for the nodes of a run: m·C = cos δ (d + tan δ · c).
// North of the equator, a lag cannot win if another has both a larger c and a larger d; south, the
// same holds for a smaller c. One pass in order of c finds the lags that are left, about a third.
template <int Rank, int N, class V>
KERNEL_FN void sweep_run(const Problem& p, const Run& run, const V* deviatoric, V* b) {
    V tan[N], peak[N], d[kPieceLags];
    for (int j = 0; j < N; ++j) tan[j] = splat<V>(run.tan[j]), peak[j] = splat<V>(kLowest);
    bool starts_group = true;
    for (const Piece* piece = p.pieces; piece < p.pieces + p.sloped; ++piece) {
        V u[Rank];
        for (int k = 0; k < Rank; ++k) u[k] = dot<5>(piece->projection[k], deviatoric);
        const float* rows = p.lags + piece->first * (Rank + 1);
        const int count = piece->count, step = run.north ? -1 : 1;
        const float* row = rows + (run.north ? count - 1 : 0) * (Rank + 1);
        unsigned long long front = 0;
        V highest = splat<V>(kLowest);
        // Lag i of the pass lands in bit and slot count − 1 − i.
#pragma GCC unroll 2
        for (int slot = count - 1; slot >= 0; --slot, row += step * (Rank + 1)) {
            const V level = d[slot] = dot<Rank>(row, u);
            front = front + front + any(level > highest);
            highest = larger(highest, level);
        }
        if (run.north)
            sweep_front<0, N, Rank + 1>(front, d, rows + Rank, tan, starts_group,
                                        piece->ends_group, peak, b);
        else
            sweep_front<0, N, -(Rank + 1)>(front, d, rows + (count - 1) * (Rank + 1) + Rank, tan,
                                           starts_group, piece->ends_group, peak, b);
        starts_group = piece->ends_group;
    }
}

// Scores every δ of one meridian; `deviatoric` is its unit tensor on the equator.
template <int Rank, class V, class Sink>
KERNEL_FN void score_meridian(const Problem& p, const V* deviatoric, int first_node, Sink& sink) {
    const V flat = correlation<Rank, Rank>(p, p.sloped, p.piece_count, deviatoric);
    V r[6];
    for (int k = 0; k < 6; ++k) r[k] = dot<5>(p.factor[k], deviatoric);
    for (const Run* run = p.runs; run < p.runs + p.run_count; ++run) {
        V b[kRunNodes];
        for (int j = 0; j < kRunNodes; ++j) b[j] = flat;
        if (run->count <= 5) sweep_run<Rank, 5>(p, *run, deviatoric, b);
        else if (run->count <= kTileNodes) sweep_run<Rank, kTileNodes>(p, *run, deviatoric, b);
        else sweep_run<Rank, kRunNodes>(p, *run, deviatoric, b);
        for (int j = 0; j < run->count; ++j) {
            const float* delta = p.deltas + 4 * (run->first + j);
            V energy = splat<V>(0);
            for (int k = 0; k < 6; ++k) {
                const V e = madd(r[k], splat<V>(delta[0]), splat<V>(delta[1] * p.factor[k][5]));
                energy = madd(e, e, energy);
            }
            sink.put(first_node + run->first + j, best_fit(p, b[j] * delta[0], energy));
        }
    }
}

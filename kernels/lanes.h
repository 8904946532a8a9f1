// The CPU's number type: as many floats as the compiler's target holds in a register.
#pragma once
#include <math.h>

#define KERNEL_FN inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 21")
// A GPU thread needs every call inlined and every loop over nodes unrolled, to keep its arrays in
// registers. A CPU gains from that only near the loops over lags; elsewhere it slows the build.
#define OUTLINED_FN __attribute__((noinline))
#define EACH_NODE _Pragma("GCC unroll 1")

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

// The nodes whose peaks fit in 32 vector registers, or in 16; and the same with a window's part of each.
constexpr int kTileNodes = kLanes == 16 ? 21 : 11, kFollowedNodes = kLanes == 16 ? 11 : 5;

typedef float Lanes __attribute__((vector_size(4 * kLanes)));
typedef int IntLanes __attribute__((vector_size(4 * kLanes)));

template <class V> KERNEL_FN V splat(float x) { return x - V{}; }

// On x86 these are the built-in functions behind immintrin.h, which takes GCC as long to read as a
// small kernel takes to compile. Clang spells some of them differently, and gets the header.
#if defined(__clang__) && defined(__AVX2__)
#include <immintrin.h>
#if defined(__AVX512F__)
#define X86(name) _mm512_##name##_ps
KERNEL_FN bool any_lane(IntLanes mask) { return _mm512_movepi32_mask((__m512i)mask); }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return X86(rsqrt14)(a); }
#else
#define X86(name) _mm256_##name##_ps
KERNEL_FN bool any_lane(IntLanes mask) { return _mm256_movemask_ps((Lanes)mask); }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return X86(rsqrt)(a); }
#endif
KERNEL_FN Lanes larger(Lanes a, Lanes b) { return X86(max)(a, b); }
KERNEL_FN Lanes smaller(Lanes a, Lanes b) { return X86(min)(a, b); }
KERNEL_FN Lanes madd(Lanes a, Lanes b, Lanes c) { return X86(fmadd)(a, b, c); }
KERNEL_FN Lanes root(Lanes a) { return X86(sqrt)(a); }
KERNEL_FN bool any_above(Lanes a, Lanes b) { return any_lane(a > b); }
#elif defined(__AVX512F__)
constexpr int kAll = 0xffff, kUsualRounding = 4, kGreater = 14, kNotGreater = 10;
KERNEL_FN Lanes larger(Lanes a, Lanes b) { return __builtin_ia32_maxps512_mask(a, b, a, kAll, kUsualRounding); }
KERNEL_FN Lanes smaller(Lanes a, Lanes b) { return __builtin_ia32_minps512_mask(a, b, a, kAll, kUsualRounding); }
KERNEL_FN Lanes madd(Lanes a, Lanes b, Lanes c) { return __builtin_ia32_vfmaddps512_mask(a, b, c, kAll, kUsualRounding); }
KERNEL_FN Lanes root(Lanes a) { return __builtin_ia32_sqrtps512_mask(a, a, kAll, kUsualRounding); }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return __builtin_ia32_rsqrt14ps512_mask(a, a, kAll); }
KERNEL_FN bool any_lane(IntLanes mask) { return __builtin_ia32_cvtd2mask512(mask); }
KERNEL_FN bool any_above(Lanes a, Lanes b) { return __builtin_ia32_cmpps512_mask(a, b, kGreater, kAll, kUsualRounding); }
KERNEL_FN bool all_above(Lanes a, Lanes b) { return !__builtin_ia32_cmpps512_mask(a, b, kNotGreater, kAll, kUsualRounding); }
#elif defined(__AVX2__)
KERNEL_FN Lanes larger(Lanes a, Lanes b) { return __builtin_ia32_maxps256(a, b); }
KERNEL_FN Lanes smaller(Lanes a, Lanes b) { return __builtin_ia32_minps256(a, b); }
KERNEL_FN Lanes madd(Lanes a, Lanes b, Lanes c) { return __builtin_ia32_vfmaddps256(a, b, c); }
KERNEL_FN Lanes root(Lanes a) { return __builtin_ia32_sqrtps256(a); }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return __builtin_ia32_rsqrtps256(a); }
KERNEL_FN bool any_lane(IntLanes mask) { return __builtin_ia32_movmskps256((Lanes)mask); }
// The carry out of eight bits gives 0 or 1 in fewer steps than a test.
KERNEL_FN unsigned long long any_above(Lanes a, Lanes b) { return (__builtin_ia32_movmskps256((Lanes)(a > b)) + 255u) >> 8; }
#elif defined(__SSE2__)
#include <xmmintrin.h>
KERNEL_FN Lanes larger(Lanes a, Lanes b) { return _mm_max_ps(a, b); }
KERNEL_FN Lanes smaller(Lanes a, Lanes b) { return _mm_min_ps(a, b); }
KERNEL_FN Lanes madd(Lanes a, Lanes b, Lanes c) { return a * b + c; }
KERNEL_FN Lanes root(Lanes a) { return _mm_sqrt_ps(a); }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return _mm_rsqrt_ps(a); }
KERNEL_FN bool any_lane(IntLanes mask) { return _mm_movemask_ps((Lanes)mask); }
KERNEL_FN bool any_above(Lanes a, Lanes b) { return any_lane(a > b); }
#else
KERNEL_FN Lanes larger(Lanes a, Lanes b) { return a > b ? a : b; }
KERNEL_FN Lanes smaller(Lanes a, Lanes b) { return a < b ? a : b; }
KERNEL_FN Lanes madd(Lanes a, Lanes b, Lanes c) { return a * b + c; }
KERNEL_FN Lanes root(Lanes a) { return Lanes{sqrtf(a[0]), sqrtf(a[1]), sqrtf(a[2]), sqrtf(a[3])}; }
KERNEL_FN Lanes rough_inverse_root(Lanes a) { return 1.0f / root(a); }
KERNEL_FN bool any_lane(IntLanes mask) { return mask[0] | mask[1] | mask[2] | mask[3]; }
KERNEL_FN bool any_above(Lanes a, Lanes b) { return any_lane(a > b); }
#endif

#if defined(__clang__) || !defined(__AVX512F__)
// Not if any lane is NaN.
KERNEL_FN bool all_above(Lanes a, Lanes b) { return !any_lane(~(a > b)); }
#endif

// The rough roots serve only bounds. `rough_inverse_root` errs by under 4 × 10⁻⁴ either way. This
// one halves the exponent, and is low by up to 8 %.
KERNEL_FN Lanes rough_root(Lanes a) { return (Lanes)(((IntLanes)a >> 1) + 0x1fb50000); }

// Unlike fmaxf and fminf, these are not calls to a library.
KERNEL_FN float larger(float a, float b) { return a > b ? a : b; }
KERNEL_FN float smaller(float a, float b) { return a < b ? a : b; }

KERNEL_FN Lanes fetch(const float* values, Lanes index) {
    const IntLanes at = __builtin_convertvector(index, IntLanes);
    UNROLLED for (int k = 0; k < kLanes; ++k) index[k] = values[at[k]];
    return index;
}

// The lanes of a and b in turn, from lane `from` on.
KERNEL_FN Lanes interleaved(Lanes a, Lanes b, int from) {
#if defined(__clang__)
    Lanes mixed;
    UNROLLED for (int k = 0; k < kLanes; ++k) mixed[k] = (k % 2 ? b : a)[from + k / 2];
    return mixed;
#else
    IntLanes picks = {};
    UNROLLED for (int k = 0; k < kLanes; ++k) picks[k] = k % 2 * kLanes + from + k / 2;
    return __builtin_shuffle(a, b, picks);
#endif
}

// out[j] = Σ weights[k] × table[rows[k]][j]. Each lane's rows are read as whole vectors, and the
// square of their sums is transposed, which is several times quicker than fetching each number.
template <int Width, int Count> KERNEL_FN void sum_rows(const float* table, const Lanes* rows, const Lanes* weights, Lanes* out) {
    IntLanes starts[Count];
    UNROLLED for (int k = 0; k < Count; ++k) starts[k] = __builtin_convertvector(rows[k] * (float)Width, IntLanes);
    for (int first = 0; first < Width; first += kLanes) {
        Lanes* square = out + first;
        for (int lane = 0; lane < kLanes; ++lane) {
            Lanes sum = {}, row;
            UNROLLED for (int k = 0; k < Count; ++k) {
                __builtin_memcpy(&row, table + starts[k][lane] + first, sizeof row);
                sum = madd(splat<Lanes>(weights[k][lane]), row, sum);
            }
            square[lane] = sum;
        }
        UNROLLED for (int done = 1; done < kLanes; done *= 2) {
            Lanes mixed[kLanes];
            UNROLLED for (int k = 0; k < kLanes; ++k) mixed[k] = interleaved(square[k / 2], square[(kLanes + k) / 2], k % 2 * kLanes / 2);
            UNROLLED for (int k = 0; k < kLanes; ++k) square[k] = mixed[k];
        }
    }
}

KERNEL_FN int lowest_bit(unsigned long long bits) { return __builtin_ctzll(bits); }
KERNEL_FN int highest_bit(unsigned long long bits) { return 63 - __builtin_clzll(bits); }

KERNEL_FN unsigned bits_of(float x) {
    unsigned bits;
    __builtin_memcpy(&bits, &x, 4);
    return bits;
}

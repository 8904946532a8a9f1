// The CPU's number types for complex.h: as many doubles or floats as the compiler's target holds in a
// register. The entry file first includes <string.h> and <type_traits>, and defines KERNEL_FN.
#pragma once

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX2__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif
constexpr int kSingleBytes = kBytes < 32 ? kBytes : 32;  // wavenumbers come in eights

typedef double Doubles __attribute__((vector_size(kBytes)));
typedef unsigned long long DoubleBits __attribute__((vector_size(kBytes)));
typedef float Narrowed __attribute__((vector_size(kBytes / 2)));
typedef float Singles __attribute__((vector_size(kSingleBytes)));
typedef unsigned SingleBits __attribute__((vector_size(kSingleBytes)));

template <class V> constexpr bool kIsSingle = std::is_same_v<V, Singles>;
template <class V> using Number = std::conditional_t<kIsSingle<V>, float, double>;
template <class V> constexpr int kLanes = sizeof(V) / sizeof(Number<V>);

template <class V> KERNEL_FN V spread(double x) { return Number<V>(x) - V{}; }
template <class V> KERNEL_FN V spread(V x) { return x; }
KERNEL_FN double root(double x) { return __builtin_sqrt(x); }
KERNEL_FN Doubles root(Doubles x) {
    for (int k = 0; k < kLanes<Doubles>; ++k) x[k] = __builtin_sqrt(x[k]);
    return x;
}
KERNEL_FN Singles root(Singles x) {
    for (int k = 0; k < kLanes<Singles>; ++k) x[k] = __builtin_sqrtf(x[k]);
    return x;
}
KERNEL_FN Doubles two_to(Doubles rounded) { return (Doubles)(((DoubleBits)rounded + 1023) << 52); }
KERNEL_FN Singles two_to(Singles rounded) { return (Singles)(((SingleBits)rounded + 127) << 23); }

KERNEL_FN void store(float* to, Singles values) { memcpy(to, &values, sizeof values); }
KERNEL_FN void store(float* to, Doubles values) {
    const Narrowed narrow = __builtin_convertvector(values, Narrowed);
    memcpy(to, &narrow, sizeof narrow);
}

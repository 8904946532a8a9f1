// The CPU entry point of layers.h. Each lane takes one wavenumber. Calls share nothing, so Python
// runs them on as many threads as it likes.
#include <string.h>
#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#include <new>
#include <type_traits>
#include <vector>

#define KERNEL_FN inline __attribute__((always_inline))
#define OUTLINED_FN __attribute__((noinline))  // a second copy would only slow the build
#define UNROLLED _Pragma("GCC unroll 16")

namespace {

#include "vectors.h"
#include "layers.h"

template <class V>
void respond_all(const Stack& stack, int frequencies, const double* k, long long count, const Source* sources,
                 int source_count) {
    std::vector<Crossing<V>> crossings(stack.above + stack.below);
    for (int f = 0; f < frequencies; ++f) {
        for (long long index = 0; index < count; index += kLanes<V>) {
            V lanes = {};
            for (int lane = 0; lane < kLanes<V>; ++lane) lanes[lane] = k[index + lane];
            const auto put = [&](const Source& source, const Complex<V>* terms) {
                for (int t = 0; t < (stack.forces ? kTerms / 2 : kTerms); ++t) {
                    float* to = source.terms + 2 * ((long long)t * frequencies + f) * source.count + index;
                    store(to, terms[t].re), store(to + source.count, terms[t].im);
                }
            };
            respond(stack, f, sources, source_count, index, lanes, k[index], crossings.data(), put);
        }
    }
}

// While it lives, numbers too small for full precision are zero: some CPUs are very slow on them.
struct NoSubnormals {
#if defined(__SSE2__)
    const unsigned before = _mm_getcsr();
    NoSubnormals() { _mm_setcsr(before | _MM_FLUSH_ZERO_ON); }
    ~NoSubnormals() { _mm_setcsr(before); }
#endif
};

}  // namespace

#define ENTRY extern "C" __attribute__((visibility("default")))

ENTRY int stack_bytes() { return sizeof(Layer) + sizeof(Source) + sizeof(Stack); }

// Fills each source's terms at wavenumbers k [count], working in `single` or double precision. Every
// count is a multiple of 8. Returns 1 when memory runs out.
ENTRY int layered_response(const void* stack, int frequencies, const double* k, long long count, const void* sources,
                           int source_count, int single) try {
    [[maybe_unused]] const NoSubnormals flushing;
    const auto respond = single ? respond_all<Singles> : respond_all<Doubles>;
    respond(*static_cast<const Stack*>(stack), frequencies, k, count, static_cast<const Source*>(sources), source_count);
    return 0;
} catch (const std::bad_alloc&) {
    return 1;
}

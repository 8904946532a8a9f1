// The CPU entry point of sphere.h. Each lane takes one degree. Calls share nothing, so Python runs
// them on as many threads as it likes.
#include <string.h>

#include <memory>
#include <new>
#include <type_traits>

#define KERNEL_FN inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 18")
#define ROLLED _Pragma("GCC unroll 1")

namespace {

#include "vectors.h"
#include "sphere.h"

}  // namespace

#define ENTRY extern "C" __attribute__((visibility("default")))

ENTRY int sphere_bytes() { return sizeof(Shell) + sizeof(Sphere); }

// Fills the response. Every count is a multiple of 8. Returns 1 when memory runs out.
ENTRY int sphere_response(const void* packed) try {
    const Sphere sphere = *static_cast<const Sphere*>(packed);
    const std::unique_ptr<Complex<Doubles>[]> room(new Complex<Doubles>[room_size(sphere.fields, sphere.deepest_kept)]);
    for (int frequency = 0; frequency < sphere.frequencies; ++frequency) {
        for (long long index = 0; index < sphere.shells[0].count; index += kLanes<Doubles>) {
            Doubles degrees;
            memcpy(&degrees, sphere.degrees + index, sizeof degrees);
            respond_to_all(sphere, frequency, index, degrees, room.get());
        }
    }
    return 0;
} catch (const std::bad_alloc&) {
    return 1;
}

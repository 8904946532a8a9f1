// The CUDA entry point of sphere.h. Each thread takes one pair of frequency and degree after another.
// A warp has neighbouring degrees, which reach nearly the same shells.
#define KERNEL_FN __device__ __forceinline__
#define ROLLED _Pragma("unroll 1")
#define UNROLLED ROLLED  // the factors are in global memory, and unrolling takes seconds to compile

template <class V> constexpr bool kIsSingle = false;
template <class V> KERNEL_FN V spread(double x) { return x; }
KERNEL_FN double root(double x) { return sqrt(x); }
KERNEL_FN void store(float* to, double value) { *to = (float)value; }

#include "sphere.h"

// A thread's Room. Those of all threads are interleaved, so that a warp reads one stretch of memory.
struct Interleaved {
    Complex<double>* first;
    long long stride;

    KERNEL_FN Complex<double>& operator[](int n) const { return first[n * stride]; }
    KERNEL_FN Interleaved operator+(int n) const { return {first + n * stride, stride}; }
};

// `rooms` has room_size complex numbers for each of the `threads` that are launched.
extern "C" __global__ void __launch_bounds__(64, 4) sphere_response(const Sphere sphere, double* rooms, int threads) {
    const int thread = blockIdx.x * blockDim.x + threadIdx.x;
    const Interleaved room = {(Complex<double>*)rooms + thread, threads};
    const long long count = sphere.shells[0].count;
    for (long long pair = thread; pair < count * sphere.frequencies; pair += threads)
        respond_to_all(sphere, (int)(pair / count), pair % count, sphere.degrees[pair % count], room);
}

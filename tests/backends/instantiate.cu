// The shared templates with one float per thread. Compiled, never run.
#define KERNEL_FN __device__ __forceinline__
#define any(condition) (condition)
template <class V> KERNEL_FN V splat(float x) { return x; }
KERNEL_FN float madd(float a, float b, float c) { return fmaf(a, b, c); }
KERNEL_FN float larger(float a, float b) { return fmaxf(a, b); }
KERNEL_FN float smaller(float a, float b) { return fminf(a, b); }
KERNEL_FN float root(float a) { return sqrtf(a); }
#include "grid.h"

struct Store {
    float* out;
    KERNEL_FN void put(int node, Fit<float> fit) { out[node] = fit.misfit; }
};

__global__ void both_paths(Problem p, long long row, float* out) {
    float angles[5];
    Store store{out};
    orientation_of(p, row, 0, angles);
    score_regular_row<3>(p, angles, store);
    random_angles(p, row, 0, angles);
    store.put(0, score_angles<5>(p, angles));
}

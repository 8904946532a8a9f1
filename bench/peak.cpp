// Twelve independent chains of FMAs on the widest vectors: as many as the core can do.
#include "../kernels/lanes.h"

// Returns the number of float FMAs done. `seed` keeps the compiler from folding them.
extern "C" double fma_loop(long long rounds, float* seed) {
    Lanes sums[12], factor = splat<Lanes>(seed[0]), term = splat<Lanes>(seed[1]);
    for (int k = 0; k < 12; ++k) sums[k] = splat<Lanes>(seed[1] * k);
    for (long long round = 0; round < rounds; ++round)
        UNROLLED for (int k = 0; k < 12; ++k) sums[k] = madd(sums[k], factor, term);
    for (int k = 0; k < 12; ++k) seed[2] += sums[k][0];
    return 12.0 * kLanes * rounds;
}

// Adds up the numbers of the threads by warp shuffles and atomics: the least that a usable GPU does.
extern "C" __global__ void probe(unsigned long long* total) {
    unsigned long long sum = blockIdx.x * blockDim.x + threadIdx.x;
    for (int step = 16; step; step /= 2) sum += __shfl_down_sync(0xffffffffu, sum, step);
    if (threadIdx.x % 32 == 0) atomicAdd(total, sum);
}

// Runs CUDA source on the host. Every thread is a fiber that runs until it must wait. A warp goes
// as far as it can before the next one starts, which is the schedule that exposes a lost barrier.
#undef _FORTIFY_SOURCE  // it forbids a jump to another stack
#include <fenv.h>
#include <math.h>
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <numeric>
#include <random>
#include <utility>
#include <vector>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#define SANITIZER(call) call
#else
#define SANITIZER(call)
#endif

#define __CUDA_ARCH__ 800
#define __global__
#define __device__
#define __shared__
#define __grid_constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))

struct Index { unsigned x; };
static Index threadIdx, blockIdx, blockDim;
alignas(16) float tile[64 * 1024];

namespace shim {

constexpr size_t kStackBytes = 64 * 1024;

// Threads that wait for each other: a warp, or a block.
struct Meeting {
    unsigned size = 32, arrived = 0, round = 0;
    int line = 0;
    unsigned long long values[2][32];
};

// swapcontext makes a system call, so it only starts a fiber. The sanitizer follows nothing else.
struct Context {
    ucontext_t whole;
    jmp_buf registers;
    bool jumps = false;
};

__attribute__((noinline)) inline void change(Context& from, Context& to) {
#ifndef __SANITIZE_ADDRESS__
    from.jumps = true;
    if (_setjmp(from.registers)) return;
    if (to.jumps) _longjmp(to.registers, 1);
#endif
    swapcontext(&from.whole, &to.whole);
}

struct Fiber {
    Context context;
    std::vector<char> stack = std::vector<char>(kStackBytes);
    Meeting* waits_at = nullptr;
    unsigned round = 0;
    bool done = false;
};

static Context scheduler;
static std::vector<Fiber> fibers;
static std::vector<Meeting> warps;
static Meeting block;
static std::function<void()> body;
static const char* failure;
SANITIZER(static const void* scheduler_stack; static size_t scheduler_bytes;)

inline void suspend(bool for_good) {
    SANITIZER(void* saved; __sanitizer_start_switch_fiber(for_good ? nullptr : &saved, scheduler_stack, scheduler_bytes));
    fibers[threadIdx.x].done = for_good;
    change(fibers[threadIdx.x].context, scheduler);
    SANITIZER(__sanitizer_finish_switch_fiber(saved, nullptr, nullptr));
}

inline void resume(unsigned thread) {
    threadIdx.x = thread;
    SANITIZER(void* saved; __sanitizer_start_switch_fiber(&saved, fibers[thread].stack.data(), kStackBytes));
    change(scheduler, fibers[thread].context);
    SANITIZER(__sanitizer_finish_switch_fiber(saved, nullptr, nullptr));
}

inline void start() {
    SANITIZER(__sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_bytes));
    // Flush to zero, as under CuPy. `launch` restores the host's setting.
#if defined(__x86_64__)
    _mm_setcsr(_mm_getcsr() | 0x8040);
#else
    __builtin_aarch64_set_fpcr(__builtin_aarch64_get_fpcr() | 1u << 24);
#endif
    body();
    suspend(true);
}

// Returns every lane's value once all have come to the same line.
inline const unsigned long long* meet(Meeting& meeting, int line, unsigned long long value) {
    Fiber& fiber = fibers[threadIdx.x];
    if (meeting.arrived && meeting.line != line) failure = "threads wait at different lines";
    meeting.line = line;
    fiber.waits_at = &meeting, fiber.round = meeting.round;
    meeting.values[fiber.round % 2][threadIdx.x % 32] = value;
    if (++meeting.arrived == meeting.size) meeting.arrived = 0, ++meeting.round;
    suspend(false);
    return meeting.values[fiber.round % 2];
}

inline const unsigned long long* in_warp(unsigned mask, int line, unsigned long long value) {
    if (mask != 0xffffffffu) failure = "only whole warps are implemented";
    return meet(warps[threadIdx.x / 32], line, value);
}

inline bool any(const unsigned long long* votes) { return std::count(votes, votes + 32, 0) < 32; }

template <class T> T shuffle_down(unsigned mask, T value, unsigned step, int line) {
    unsigned long long bits = 0;
    memcpy(&bits, &value, sizeof value);
    const unsigned long long* values = in_warp(mask, line, bits);
    if (threadIdx.x % 32 + step < 32) memcpy(&value, values + threadIdx.x % 32 + step, sizeof value);
    return value;
}

// 0: forward, 1: reversed, more: shuffled with that seed.
inline std::vector<unsigned> in_order(unsigned count, int order, std::mt19937& random) {
    std::vector<unsigned> indices(count);
    std::iota(indices.begin(), indices.end(), 0);
    if (order == 1) std::reverse(indices.begin(), indices.end());
    if (order > 1) std::shuffle(indices.begin(), indices.end(), random);
    return indices;
}

inline void run_block(int order, std::mt19937& random) {
    warps.assign(blockDim.x / 32, Meeting{});
    block = Meeting{};
    block.size = blockDim.x;
    for (Fiber& fiber : fibers) {
        fiber.waits_at = nullptr, fiber.done = fiber.context.jumps = false;
        getcontext(&fiber.context.whole);
        fiber.context.whole.uc_stack = {.ss_sp = fiber.stack.data(), .ss_flags = 0, .ss_size = kStackBytes};
        makecontext(&fiber.context.whole, start, 0);
        // Else the sanitizer forgets the bounds of the fiber's arrays at every switch.
        SANITIZER(ASAN_UNPOISON_MEMORY_REGION(fiber.stack.data(), kStackBytes); fiber.context.whole.uc_stack = {});
    }
    for (bool block_moved = true; block_moved && !failure;) {
        block_moved = false;
        for (unsigned warp : in_order(warps.size(), order, random)) {
            const std::vector<unsigned> lanes = in_order(32, order, random);
            for (bool moved = true; moved && !failure;) {
                moved = false;
                for (unsigned lane : lanes) {
                    const Fiber& fiber = fibers[32 * warp + lane];
                    if (fiber.done || (fiber.waits_at && fiber.waits_at->round == fiber.round)) continue;
                    resume(32 * warp + lane);
                    block_moved = moved = true;
                }
            }
        }
    }
    for (const Fiber& fiber : fibers)
        if (!fiber.done && !failure) failure = "a thread waits for ever";
}

template <class... Args, size_t... K> void call(void (*kernel)(Args...), void** args, std::index_sequence<K...>) {
    kernel(*static_cast<std::remove_const_t<Args>*>(args[K])...);
}

// Null, or what went wrong.
template <class... Args>
const char* launch(void (*kernel)(Args...), void** args, int blocks, int threads, int shared_bytes, int order) {
    if (threads % 32) return "only whole warps are implemented";
    body = [=] { call(kernel, args, std::index_sequence_for<Args...>{}); };
    failure = nullptr, blockDim.x = threads;
    fibers.resize(threads);
    std::mt19937 random(order);
    fenv_t host;
    fegetenv(&host);
    SANITIZER(ASAN_POISON_MEMORY_REGION(tile, sizeof tile); ASAN_UNPOISON_MEMORY_REGION(tile, shared_bytes));
    for (unsigned index : in_order(blocks, order, random)) {
        memset(tile, 0x7e, shared_bytes);  // 8e37: unlike NaN, it wins a maximum
        blockIdx.x = index;
        if (!failure) run_block(order, random);
    }
    fesetenv(&host);
    return failure;
}

}  // namespace shim

#define __syncthreads() shim::meet(shim::block, __LINE__, 0)
#define __any_sync(mask, holds) shim::any(shim::in_warp(mask, __LINE__, holds))
#define __shfl_down_sync(mask, value, step) shim::shuffle_down(mask, value, step, __LINE__)

// Fibers switch only where they wait, so these cannot be interrupted.
template <class T> T atomicAdd(T* at, T value) { return std::exchange(*at, *at + value); }
template <class T> T atomicMax(T* at, T value) { return std::exchange(*at, std::max(*at, value)); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline int __clzll(long long bits) { return bits ? __builtin_clzll(bits) : 64; }
inline float rsqrtf(float x) { return 1 / sqrtf(x); }

inline unsigned __float_as_uint(float x) {
    unsigned bits;
    memcpy(&bits, &x, 4);
    return bits;
}

#define SHIM_ENTRY(name)                                                                        \
    extern "C" const char* launch_##name(void** args, int blocks, int threads, int shared, int order) { \
        return shim::launch(name, args, blocks, threads, shared, order);                        \
    }

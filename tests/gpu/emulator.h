// Just enough CUDA to run kernels on the host. Each thread of a block is a fibre, which runs until
// it meets a barrier or a shuffle. One warp goes as far as it can before the next one starts, so a
// missing barrier shows as a wrong answer.
#pragma once
#include <math.h>
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <vector>

#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__
#define __shared__ static
#define __launch_bounds__(...)
#define UNCHECKED __attribute__((noinline, no_sanitize("address")))

struct Index {
  unsigned x;
};
inline Index threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

enum State { ready, at_barrier, at_shuffle, finished };

struct Fibre {
  void* jump[5];
  State state;
  double offered, received;
  int gap;
};

constexpr int most_threads = 128, stack_bytes = 1 << 17;
inline Fibre fibres[most_threads];
inline void* scheduler[5];
inline std::function<void()> kernel;

[[noreturn]] inline void fault(const char* message) {
  fprintf(stderr, "emulator: %s\n", message);
  _Exit(1);
}

// swapcontext makes a system call each time, so it only starts the fibres.
UNCHECKED inline void jump_to(void** place) { __builtin_longjmp(place, 1); }
UNCHECKED inline void hand_over(void** from, void** to) {
  if (!__builtin_setjmp(from)) jump_to(to);
}

inline void wait(State state) {
  fibres[threadIdx.x].state = state;
  hand_over(fibres[threadIdx.x].jump, scheduler);
}

UNCHECKED inline void fibre_main() {
  for (;;) wait(finished), kernel();
}

UNCHECKED inline void enter(ucontext_t* context) {
  if (!__builtin_setjmp(scheduler)) setcontext(context);
}

inline void start_fibres() {
  for (threadIdx.x = 0; threadIdx.x < most_threads; ++threadIdx.x) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {malloc(stack_bytes), 0, stack_bytes};
    makecontext(&context, fibre_main, 0);
    enter(&context);
  }
}

inline void run_warp(int warp, bool backwards) {
  Fibre* lanes = fibres + 32 * warp;
  for (;;) {
    int shuffling = 0;
    for (int i = 0; i < 32; ++i) {
      const int lane = backwards ? 31 - i : i;
      threadIdx.x = 32 * warp + lane;
      if (lanes[lane].state == ready) hand_over(scheduler, lanes[lane].jump);
      shuffling += lanes[lane].state == at_shuffle;
    }
    if (shuffling == 0) return;
    if (shuffling < 32) fault("only part of a warp reached a shuffle");
    for (int lane = 0; lane < 32; ++lane) {
      lanes[lane].received = lanes[lane ^ lanes[lane].gap].offered;
      lanes[lane].state = ready;
    }
  }
}

inline void run_block(int threads, bool backwards) {
  if (threads % 32 || threads > most_threads) fault("unsupported block size");
  for (int done = 0; done < threads;) {
    if (done > 0) fault("only part of a block reached a barrier");
    for (int t = 0; t < threads; ++t) fibres[t].state = ready;
    for (int w = 0; w < threads / 32; ++w)
      run_warp(backwards ? threads / 32 - 1 - w : w, backwards);
    for (int t = 0; t < threads; ++t) done += fibres[t].state == finished;
  }
}

template <class To, class From> To same_bits(From x) {
  To y;
  memcpy(&y, &x, sizeof y);
  return y;
}

}  // namespace emulator

inline void __syncthreads() { emulator::wait(emulator::at_barrier); }

inline double __shfl_xor_sync(unsigned mask, double x, int gap) {
  if (mask != 0xffffffffu) emulator::fault("only whole warps can shuffle here");
  emulator::Fibre& me = emulator::fibres[threadIdx.x];
  me.offered = x, me.gap = gap;
  emulator::wait(emulator::at_shuffle);
  return me.received;
}

inline float __shfl_xor_sync(unsigned mask, float x, int gap) {
  return float(__shfl_xor_sync(mask, double(x), gap));
}

inline void atomicAdd(double* to, double x) { *to += x; }

inline float rsqrtf(float x) { return 1 / sqrtf(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline float __fdividef(float a, float b) { return a / b; }
inline unsigned __float_as_uint(float x) { return emulator::same_bits<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return emulator::same_bits<float>(x); }
inline long long __double_as_longlong(double x) { return emulator::same_bits<long long>(x); }
inline double __longlong_as_double(long long x) { return emulator::same_bits<double>(x); }

// What the shared kernels need from a GPU: a register is one number, and a team is a block.
// cpu/simd.h gives the same names to SIMD vectors and a single thread.
#pragma once

#define GP_NAMESPACE gpu
#define GP_INLINE __device__ __forceinline__
#define GP_ROUTINE __device__ __forceinline__
#define GP_RARE __device__ __forceinline__
#define GP_APART __device__ __noinline__  // long, and called from many places
#define GP_NO_UNROLL _Pragma("unroll 1")
#define GP_UNROLL _Pragma("unroll")
#define GP_UNROLL_LOOP _Pragma("unroll 4")

namespace gpu {

template <class T> struct Register {
  typedef T type;
  static constexpr int lanes = 1;
};

template <class T> struct Tuning {
  static constexpr int registers = 1;  // points of a thread
  static constexpr int product_registers = 1;
  static constexpr int panel = 128 / sizeof(T);  // rows of the integrand's product
};
[[maybe_unused]] constexpr int factor_panel = 8;  // columns of a product in the factorisation

template <class T> GP_INLINE T register_load(const T* from) { return *from; }
template <class T> GP_INLINE void register_store(T* to, T x) { *to = x; }
template <class T> GP_INLINE T register_fill(T x) { return x; }
template <class T> GP_INLINE T register_lane(T x, int) { return x; }
template <class T> GP_INLINE T register_iota() { return T(0); }
template <class T> GP_INLINE T register_min(T a, T b) { return a < b ? a : b; }
template <class T> GP_INLINE T register_max(T a, T b) { return a > b ? a : b; }
template <class T> GP_INLINE bool register_any_less(T a, T b) { return a < b; }

GP_INLINE float register_abs(float x) { return fabsf(x); }
GP_INLINE double register_abs(double x) { return fabs(x); }
GP_INLINE float register_rsqrt(float x) { return rsqrtf(x); }
GP_INLINE double register_rsqrt(double x) { return rsqrt(x); }
GP_INLINE float register_reciprocal(float x) { return __fdividef(1.0f, x); }
GP_INLINE double register_reciprocal(double x) { return 1.0 / x; }

GP_INLINE unsigned to_bits(float x) { return __float_as_uint(x); }
GP_INLINE unsigned long long to_bits(double x) { return __double_as_longlong(x); }
GP_INLINE float from_bits(unsigned x) { return __uint_as_float(x); }
GP_INLINE double from_bits(unsigned long long x) { return __longlong_as_double(x); }

// Applies `map` to (start + lane * step) mod 2^32. Its result must lie below 2^31.
template <class T, class Map> GP_INLINE T register_count(unsigned start, unsigned, Map map) {
  return T(int(map(start)));
}

// Combines a number from each thread of a block, and gives every thread the result. It has a fixed
// tree and no atomics, so that sums repeat bit for bit.
template <class T, class Combine> GP_INLINE T reduce_block(T x, Combine combine, int threads) {
  __shared__ T warps[4];
  GP_UNROLL
  for (int gap = 16; gap > 0; gap /= 2) x = combine(x, __shfl_xor_sync(0xffffffffu, x, gap));
  if (threads == 32) return x;
  if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = x;
  __syncthreads();
  x = combine(warps[0], warps[1]);
  if (threads == 128) x = combine(x, combine(warps[2], warps[3]));
  __syncthreads();
  return x;
}

// A block of 32, 64 or 128 threads.
template <int Threads> struct Block {
  static constexpr int size = Threads;
  GP_INLINE static int rank() { return threadIdx.x; }
  GP_INLINE static void sync() { __syncthreads(); }

  template <class T, class Combine> GP_INLINE static T reduce(T x, Combine combine) {
    return reduce_block(x, combine, Threads);
  }

  // Adds to a number that other threads may be adding to, in an order that can change.
  template <class V> GP_INLINE static void add(double* to, V x) { atomicAdd(to, x.lane(0)); }

  // Gives every thread a number that only one of them works out, which spares the float64 units.
  template <class Work> GP_INLINE static double once(Work work) {
    __shared__ double result;
    if (threadIdx.x == 0) result = work();
    __syncthreads();
    const double x = result;
    __syncthreads();
    return x;
  }
};

// A block on a tile. Its first 64 threads have a point each. It may have 64 more, which only help
// with the matrix products.
struct TileBlock {
  static constexpr int size = 64;
  GP_INLINE static int rank() { return threadIdx.x; }
  GP_INLINE static void sync() { __syncthreads(); }

  template <class T, class Combine> GP_INLINE static T reduce(T x, Combine combine) {
    return reduce_block(x, combine, blockDim.x);
  }
};

}  // namespace gpu

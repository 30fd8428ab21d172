// What the shared kernels need from a GPU: a register is one number, and a team is a block.
// cpu/simd.h gives the same names to SIMD vectors and a single thread.
#pragma once

#define GP_NAMESPACE gpu
#define GP_INLINE __device__ __forceinline__
#define GP_ROUTINE __device__ __forceinline__
#define GP_RARE __device__ __forceinline__
#define GP_NO_UNROLL _Pragma("unroll 1")
#define GP_UNROLL _Pragma("unroll")
#define GP_UNROLL_LOOP _Pragma("unroll 4")

namespace gpu {

template <class T> struct Register {
  typedef T type;
  static constexpr int lanes = 1;
};

template <class T> struct Tuning {
  static constexpr int registers = sizeof(T) == 4 ? 2 : 1;  // points of a thread
  static constexpr int product_registers = registers;
  static constexpr int panel = sizeof(T) == 4 ? 16 : 8;
};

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

// Lets the compiler fetch neighbouring numbers with one wide load.
template <int Bytes, class T> GP_INLINE const T* aligned(const T* pointer) {
  return static_cast<const T*>(__builtin_assume_aligned(pointer, Bytes));
}

template <int Threads> struct Block {
  static constexpr int size = Threads;
  GP_INLINE static int rank() { return threadIdx.x; }
  GP_INLINE static void sync() { __syncthreads(); }

  // A fixed tree and no atomics, so that sums repeat bit for bit. Every thread gets the result.
  template <class Combine> GP_INLINE static double reduce(double x, Combine combine) {
    __shared__ double warps[Threads / 32];
    GP_UNROLL
    for (int gap = 16; gap > 0; gap /= 2) x = combine(x, __shfl_xor_sync(0xffffffffu, x, gap));
    if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = x;
    __syncthreads();
    x = warps[0];
    GP_UNROLL
    for (int w = 1; w < Threads / 32; ++w) x = combine(x, warps[w]);
    __syncthreads();
    return x;
  }
};

}  // namespace gpu

// What the shared kernels need from a CPU: a register is a SIMD vector, and a team is one thread.
// The including file names GP_NAMESPACE, and its compiler flags choose the instruction set.
#pragma once
#include <math.h>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define GP_INLINE inline __attribute__((always_inline))
#define GP_ROUTINE __attribute__((noinline))
#define GP_RARE __attribute__((noinline))
#define GP_APART __attribute__((noinline))
#define GP_NO_UNROLL _Pragma("GCC unroll 1")
#define GP_UNROLL _Pragma("GCC unroll 32")
#define GP_UNROLL_LOOP _Pragma("GCC unroll 2")

namespace GP_NAMESPACE {

#if defined(__AVX512F__)
constexpr int register_bytes = 64;
#define GP_X86(name) _mm512_##name
#elif defined(__AVX2__)
constexpr int register_bytes = 32;
#define GP_X86(name) _mm256_##name
#else
constexpr int register_bytes = 16;
#if defined(__SSE2__)
#define GP_X86(name) _mm_##name
#endif
#endif

template <class T, int Lanes> struct Vector {
  typedef T type __attribute__((vector_size(Lanes * sizeof(T))));
};

template <class T> struct Register {
  static constexpr int lanes = register_bytes / sizeof(T);
  typedef typename Vector<T, lanes>::type type;
};

template <class T> struct Tuning {
  // Phi and its inverse are one long chain, so several registers go through it side by side.
  static constexpr int registers = 4;
  // A panel times this many accumulators must fit in the register file.
  static constexpr int product_registers = 2;
  static constexpr int panel = register_bytes == 64 ? 12 : 6;
};
constexpr int factor_panel = Tuning<double>::panel;

typedef Register<float>::type Floats;
typedef Register<double>::type Doubles;
typedef Vector<unsigned, register_bytes / 4>::type FloatBits;
typedef Vector<unsigned long long, register_bytes / 8>::type DoubleBits;

template <class T> GP_INLINE typename Register<T>::type register_load(const T* from) {
  typedef typename Register<T>::type Whole;
  struct __attribute__((packed, may_alias)) Loose {
    Whole value;
  };
  return reinterpret_cast<const Loose*>(from)->value;
}

template <class T> GP_INLINE void register_store(T* to, typename Register<T>::type x) {
  __builtin_memcpy(to, &x, sizeof x);
}

template <class T> GP_INLINE typename Register<T>::type register_fill(T x) {
  return x - typename Register<T>::type{};
}

template <class R> GP_INLINE auto register_lane(R x, int lane) { return x[lane]; }

template <class T, int Lanes = Register<T>::lanes>
GP_INLINE typename Vector<T, Lanes>::type register_iota() {
  typename Vector<T, Lanes>::type x{};
  GP_UNROLL
  for (int i = 0; i < Lanes; ++i) x[i] = T(i);
  return x;
}

GP_INLINE FloatBits to_bits(Floats x) { return (FloatBits)x; }
GP_INLINE DoubleBits to_bits(Doubles x) { return (DoubleBits)x; }
GP_INLINE Floats from_bits(FloatBits x) { return (Floats)x; }
GP_INLINE Doubles from_bits(DoubleBits x) { return (Doubles)x; }

GP_INLINE Floats register_abs(Floats x) { return from_bits(to_bits(x) & (~0u >> 1)); }
GP_INLINE Doubles register_abs(Doubles x) { return from_bits(to_bits(x) & (~0ull >> 1)); }
template <class R> GP_INLINE R register_reciprocal(R x) { return 1 / x; }

#if defined(GP_X86)
GP_INLINE Floats register_min(Floats a, Floats b) { return GP_X86(min_ps)(a, b); }
GP_INLINE Floats register_max(Floats a, Floats b) { return GP_X86(max_ps)(a, b); }
GP_INLINE Doubles register_min(Doubles a, Doubles b) { return GP_X86(min_pd)(a, b); }
GP_INLINE Doubles register_max(Doubles a, Doubles b) { return GP_X86(max_pd)(a, b); }
GP_INLINE Doubles register_rsqrt(Doubles x) { return 1 / (Doubles)GP_X86(sqrt_pd)(x); }
#else
template <class R> GP_INLINE R register_min(R a, R b) { return a < b ? a : b; }
template <class R> GP_INLINE R register_max(R a, R b) { return a > b ? a : b; }
#endif

#if defined(__AVX512F__)
// The divider is already busy with Phi, so refine the 14-bit estimate instead.
GP_INLINE Floats register_rsqrt(Floats x) {
  Floats r = _mm512_rsqrt14_ps(x);
  return r + (0.5f * r) * (1.0f - (x * r) * r);
}
GP_INLINE bool register_any_less(Floats a, Floats b) { return _mm512_cmplt_ps_mask(a, b); }
GP_INLINE bool register_any_less(Doubles a, Doubles b) { return _mm512_cmplt_pd_mask(a, b); }
#elif defined(GP_X86)
GP_INLINE Floats register_rsqrt(Floats x) { return 1 / (Floats)GP_X86(sqrt_ps)(x); }
template <class R> GP_INLINE bool register_any_less(R a, R b) {
  return GP_X86(movemask_ps)((Floats)(a < b));
}
#elif defined(__aarch64__)
GP_INLINE Floats register_rsqrt(Floats x) { return 1 / (Floats)vsqrtq_f32((float32x4_t)x); }
GP_INLINE Doubles register_rsqrt(Doubles x) { return 1 / (Doubles)vsqrtq_f64((float64x2_t)x); }
template <class R> GP_INLINE bool register_any_less(R a, R b) {
  return vmaxvq_u32((uint32x4_t)(a < b));
}
#else
template <class R> GP_INLINE R register_rsqrt(R x) {
  for (unsigned i = 0; i < sizeof x / sizeof x[0]; ++i) x[i] = 1 / sqrt(x[i]);
  return x;
}
template <class R> GP_INLINE bool register_any_less(R a, R b) {
  bool found = false;
  for (unsigned i = 0; i < sizeof a / sizeof a[0]; ++i) found |= a[i] < b[i];
  return found;
}
#endif

// Applies `map` to (start + lane * step) mod 2^32. Its result must lie below 2^31.
template <class T, class Map>
GP_INLINE typename Register<T>::type register_count(unsigned start, unsigned step, Map map) {
  constexpr int lanes = Register<T>::lanes;
  auto x = (typename Vector<int, lanes>::type)map(start + register_iota<unsigned, lanes>() * step);
  return __builtin_convertvector(x, typename Register<T>::type);
}

struct Alone {
  static constexpr int size = 1;
  GP_INLINE static int rank() { return 0; }
  GP_INLINE static void sync() {}
  template <class Combine> GP_INLINE static double reduce(double x, Combine) { return x; }
  // The items of a job are laid out so that no two add to the same place.
  template <class V> GP_INLINE static void add(double* to, V x) { (V::load(to) + x).store(to); }
  template <class Work> GP_INLINE static double once(Work work) { return work(); }
};

}  // namespace GP_NAMESPACE

// The lane type: N registers that go through every operation together. Include gpu.cuh or
// cpu/simd.h first, to say what a register is.
#pragma once

// Shares the whole numbers from `from` to `to` among a team's threads, `step` at a time.
#define GP_SHARE(i, from, to, step) \
  for (int i = (from) + Team::rank() * (step); i < (to); i += Team::size * (step))

// Does the same among the threads of all the teams that have a `portion` of the work.
#define GP_SPREAD(i, from, to, step, portion)                                          \
  for (int i = (from) + (portion.part * Team::size + Team::rank()) * (step); i < (to); \
       i += portion.parts * Team::size * (step))

// Deals the whole numbers from `from` to `to` among those teams, `step` at a time.
#define GP_DEAL(j, from, to, step, portion) \
  for (int j = (from) + portion.part * (step); j < (to); j += portion.parts * (step))

// k is a parameter pack. As loops, the thousands of these in a kernel take minutes to compile.
#define GP_EACH_REGISTER(expression) \
  Lanes out;                         \
  ((out.at[k] = (expression)), ...); \
  return out

#define GP_LANE_OPERATOR(op)                                                                  \
  friend GP_INLINE Lanes operator op(const Lanes& a, const Lanes& b) {                        \
    GP_EACH_REGISTER(a.at[k] op b.at[k]);                                                     \
  }                                                                                           \
  friend GP_INLINE Lanes operator op(const Lanes& a, T b) { GP_EACH_REGISTER(a.at[k] op b); } \
  friend GP_INLINE Lanes operator op(T a, const Lanes& b) { GP_EACH_REGISTER(a op b.at[k]); } \
  GP_INLINE void operator op## = (const Lanes& b) { ((at[k] op## = b.at[k]), ...); }

namespace GP_NAMESPACE {

// Which of several teams on one problem this is. Nothing but the end of a launch orders them.
struct Portion {
  int part = 0, parts = 1;
};

GP_INLINE int round_up(int n, int unit) { return (n + unit - 1) / unit * unit; }
GP_INLINE int at_most(int a, int b) { return a < b ? a : b; }

[[maybe_unused]] constexpr unsigned golden = 0x9e3779b9u;  // 2^32 over the golden ratio

template <class Bits> GP_INLINE Bits scramble(Bits x) {
  x = (x ^ (x >> 16)) * 0x85ebca6bu;
  x = (x ^ (x >> 13)) * 0xc2b2ae35u;
  return x ^ (x >> 16);
}

// SplitMix64.
GP_INLINE unsigned long long mix(unsigned long long x) {
  x *= 0x9E3779B97F4A7C15ull;
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EBull;
  return x ^ (x >> 31);
}

// Independent uniform numbers, from a hash of a counter and a key.
struct Hashed {
  unsigned key;
  template <class Bits> GP_INLINE Bits operator()(Bits counter) const {
    return scramble(scramble(counter) ^ key) >> 1;
  }
};

template <class T, int... k> struct Lanes {
  static constexpr int N = sizeof...(k);
  static constexpr bool single = sizeof(T) == 4;
  static constexpr int each = Register<T>::lanes;
  static constexpr int width = N * each;
  static constexpr int mantissa_bits = single ? 23 : 52;
  // Adding this rounds to a whole number, and leaves that number in the low bits.
  static constexpr double rounder = 1.5 * (1ull << mantissa_bits);

  typename Register<T>::type at[N];

  Lanes() = default;
  template <class Number> GP_INLINE Lanes(Number x) { ((at[k] = register_fill(T(x))), ...); }

  GP_INLINE static Lanes load(const T* from) { GP_EACH_REGISTER(register_load(from + k * each)); }
  GP_INLINE void store(T* to) const { (register_store(to + k * each, at[k]), ...); }
  GP_INLINE T lane(int i) const { return register_lane(at[i / each], i % each); }
  GP_INLINE static Lanes count_from(int first) {
    GP_EACH_REGISTER(register_iota<T>() + T(first + k * each));
  }

  // An arithmetic sequence mod 2^32, mapped to 31 bits and so to numbers strictly between 0 and 1.
  template <class Map> GP_INLINE static Lanes uniform(unsigned start, unsigned step, Map map) {
    constexpr double unit = 1.0 / (1ull << 31), inside = single ? 1 - 1.0 / (1 << 24) : 1;
    GP_EACH_REGISTER(register_count<T>(start + k * each * step, step, map) * T(unit * inside) +
                     T(unit / 2));
  }

  GP_LANE_OPERATOR(+)
  GP_LANE_OPERATOR(-)
  GP_LANE_OPERATOR(*)
  GP_LANE_OPERATOR(/)
  friend GP_INLINE Lanes operator-(Lanes a) { GP_EACH_REGISTER(-a.at[k]); }
  friend GP_INLINE Lanes lesser(Lanes a, Lanes b) {
    GP_EACH_REGISTER(register_min(a.at[k], b.at[k]));
  }
  friend GP_INLINE Lanes greater(Lanes a, Lanes b) {
    GP_EACH_REGISTER(register_max(a.at[k], b.at[k]));
  }
  friend GP_INLINE Lanes magnitude(Lanes a) { GP_EACH_REGISTER(register_abs(a.at[k])); }
  friend GP_INLINE Lanes reciprocal(Lanes a) { GP_EACH_REGISTER(register_reciprocal(a.at[k])); }
  friend GP_INLINE Lanes inverse_root(Lanes a) { GP_EACH_REGISTER(register_rsqrt(a.at[k])); }
  friend GP_INLINE Lanes if_less(Lanes a, Lanes b, Lanes yes, Lanes no) {
    GP_EACH_REGISTER(a.at[k] < b.at[k] ? yes.at[k] : no.at[k]);
  }
  friend GP_INLINE bool any_less(Lanes a, Lanes b) {
    return (int(register_any_less(a.at[k], b.at[k])) | ...);
  }

  // x * 2^n, where `rounded` is n + rounder.
  friend GP_INLINE Lanes add_exponent(Lanes x, Lanes rounded) {
    GP_EACH_REGISTER(from_bits(to_bits(x.at[k]) + (to_bits(rounded.at[k]) << mantissa_bits)));
  }

  // x = mantissa * 2^exponent for x > 0, with the mantissa between sqrt(1/2) and sqrt(2).
  GP_INLINE void split(Lanes& mantissa, Lanes& exponent) const {
    constexpr int bias = single ? 127 : 1023;
    auto one = to_bits(register_fill(T(1))), root = to_bits(register_fill(T(0.7071067811865476)));
    const decltype(one) field[] = {(to_bits(at[k]) + (one - root)) >> mantissa_bits...};
    auto whole = to_bits(register_fill(T(rounder)));
    ((mantissa.at[k] = from_bits(to_bits(at[k]) - (field[k] << mantissa_bits) + one)), ...);
    ((exponent.at[k] = from_bits(field[k] + whole) - T(rounder + bias)), ...);
  }
};

template <class T, int N, int... k> struct Numbered : Numbered<T, N - 1, N - 1, k...> {};
template <class T, int... k> struct Numbered<T, 0, k...> {
  typedef Lanes<T, k...> type;
};
template <class T, int N> using LanesOf = typename Numbered<T, N>::type;
template <class T> using ProductLanes = LanesOf<T, Tuning<T>::product_registers>;
template <class T> using PointLanes = LanesOf<T, Tuning<T>::registers>;

template <class V> GP_INLINE V clamp(V x, double limit) {
  return lesser(greater(x, -limit), limit);
}

// Combines every lane of every thread of a team, in a fixed order.
template <class Team, class V, class Combine> GP_INLINE double reduce(V x, Combine combine) {
  auto merged = x.at[0];
  GP_UNROLL
  for (int k = 1; k < V::N; ++k) merged = combine(merged, x.at[k]);
  if constexpr (V::each == 1) {
    return Team::reduce(merged, combine);  // float32 will do, in a tree of 7 levels
  } else {
    double parts[V::each];
    GP_UNROLL
    for (int i = 0; i < V::each; ++i) parts[i] = register_lane(merged, i);
    GP_UNROLL
    for (int half = V::each / 2; half > 0; half /= 2) {
      GP_UNROLL
      for (int i = 0; i < half; ++i) parts[i] = combine(parts[i], parts[i + half]);
    }
    return Team::reduce(parts[0], combine);
  }
}

struct Sum {
  template <class R> GP_INLINE R operator()(R a, R b) const { return a + b; }
};
struct Least {
  template <class R> GP_INLINE R operator()(R a, R b) const { return a < b ? a : b; }
};

GP_INLINE double infinity() {
  return register_lane(from_bits(to_bits(register_fill(0.0)) + (0x7ffull << 52)), 0);
}

// c0 + c1 x + c2 x^2 + ..., as two interleaved chains in x^2 to halve the latency.
template <class V> GP_INLINE V alternate_terms(V, double c0) { return c0; }
template <class V> GP_INLINE V alternate_terms(V, double c0, double) { return c0; }
template <class V, class... More>
GP_INLINE V alternate_terms(V square, double c0, double, double c2, More... more) {
  return c0 + square * alternate_terms(square, c2, more...);
}
template <class V, class... More> GP_INLINE V polynomial(V x, double c0, More... more) {
  V square = x * x;
  return alternate_terms(square, c0, more...) + x * alternate_terms(square, more...);
}

// sums[r] += a[r * a_row + k * a_step] * (the lanes at b + k * b_step), over k below count.
// Its sums are held in registers.
template <int Rows, class V, class T>
GP_INLINE void accumulate(V (&sums)[Rows], const T* a, int a_row, int a_step, const T* b,
                          int b_step, int count) {
  GP_UNROLL_LOOP
  for (int k = 0; k < count; ++k, a += a_step, b += b_step) {
    V x = V::load(b);
    GP_UNROLL
    for (int r = 0; r < Rows; ++r) sums[r] += a[r * a_row] * x;
  }
}

template <int Rows, class V> GP_INLINE void clear(V (&sums)[Rows]) {
  GP_UNROLL
  for (int r = 0; r < Rows; ++r) sums[r] = 0;
}

}  // namespace GP_NAMESPACE

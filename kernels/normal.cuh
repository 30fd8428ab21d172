// The standard normal distribution, lane-wide and free of underflow. A probability is carried
// as mantissa * 2^-bits, where bits takes up the whole of a far tail's exp(-t^2 / 2).
#pragma once
#include "batch.cuh"
#include "coefficients.cuh"

namespace GP_NAMESPACE {

[[maybe_unused]] constexpr double log2_e = 1.4426950408889634, ln_2 = 0.6931471805599453;
constexpr double normal_peak = 0.3989422804014327;
// Stands for an infinite limit: its square is still finite in float32.
constexpr double far_limit = 1e15;

// 2^x for x below about 100. Very small results stop at a floor, and never become denormal.
template <class V> GP_INLINE V power_of_two(V x) {
  x = greater(x, V::single ? -80 : -900);
  V rounded = x + V::rounder;
  return add_exponent(exp2_fit(x - (rounded - V::rounder)), rounded);
}

template <class V> GP_INLINE V binary_log(V x) {
  V mantissa, exponent;
  x.split(mantissa, exponent);
  V f = mantissa - 1;
  return exponent + f * log2_fit(f);
}

// Phi(-a) exp(a^2 / 2) for a >= 0.
template <class V> GP_INLINE V scaled_tail(V a) {
  V s = reciprocal(a + 3);
  return s * mills_fit(1 - 6 * s);
}

template <class V> GP_INLINE V density_bits(V t) { return (log2_e / 2 * t) * t; }

// One Newton step towards the y at which Phi(-y) = 2^-bits.
template <class V> GP_INLINE V refine_quantile(V y, V bits) {
  V tail = scaled_tail(y);
  return y + (ln_2 / normal_peak) * tail * (binary_log(tail) + (bits - density_bits(y)));
}

template <class V> GP_RARE V refine_far_quantile(V y, V bits) {
  GP_NO_UNROLL
  for (int step = 0; step < 2; ++step) y = if_less(V(64), bits, refine_quantile(y, bits), y);
  return y;
}

// The y >= 0 at which Phi(-y) = 2^-bits, for bits >= 1.
template <class V> GP_INLINE V tail_quantile(V bits) {
  V root = inverse_root(bits);
  V y = 1.1774100225154747 * bits * root - quantile_fit(greater(root, 0.125) - 0.5625);
  if (any_less(V(64), bits)) y = refine_far_quantile(y, bits);
  if constexpr (!V::single) y = refine_quantile(y, bits);
  return y;
}

// log2 of the t radius at the level of the normal quantile z, by a cubic through four knots.
template <class T> GP_INLINE T log2_radius(const double* table, T z) {
  const T x = z * T(radius_knots / 2 / radius_reach);
  const int knot = int(x + radius_knots / 2);
  const T s = x - (knot - radius_knots / 2);
  const T before = T(table[knot - 1]), here = T(table[knot]);
  const T next = T(table[knot + 1]) - here, last = T(table[knot + 2]) - here;
  return here + s * ((s - 1) * (last * (s + 1) - (before - here) * (s - 2)) * T(1.0 / 6) -
                     (s + 1) * (s - 2) * next * T(0.5));
}

// The normal law cut to (-infinity, upper). Boxed cuts it on both sides.
template <class V, bool Boxed> struct Truncated {
  V upper, mantissa, bits, decay, mass;

  GP_INLINE Truncated(V, V limit, V) : upper(clamp(limit, far_limit)) {
    V tail = scaled_tail(magnitude(upper)), all_bits = density_bits(upper);
    decay = power_of_two(-all_bits);
    V beyond = tail * decay, within = 1 - beyond;
    mantissa = if_less(upper, 0, tail, within);
    mass = if_less(upper, 0, beyond, within);
    bits = if_less(upper, 0, all_bits, 0);
  }

  GP_INLINE V quantile(V w) const {
    V below = w * mass;
    V y = tail_quantile(bits - binary_log(if_less(below, 0.5, w * mantissa, 1 - below)));
    return if_less(below, 0.5, -y, y);
  }

  // Derivatives of the log mass and of the quantile z, as the whole interval moves.
  GP_INLINE V log_slope() const {
    return if_less(upper, 0, 1, decay) * normal_peak * reciprocal(mantissa);
  }
  GP_INLINE V quantile_slope(V w, V z) const {
    return w * power_of_two(lesser(log2_e / 2 * (z - upper) * (z + upper), 60));
  }
};

template <class V> struct Truncated<V, true> {
  // The interval is mirrored (sign -1) so that its middle is not above zero. Then no two
  // probabilities near 1 are ever subtracted.
  V sign, low, high, mantissa, bits;
  V left, right;                // the mass below it, times 2^bits, and the mass above it
  V low_density, high_density;  // times 2^bits

  GP_INLINE Truncated(V lower, V upper, V width) {
    lower = clamp(lower, far_limit), upper = clamp(upper, far_limit);
    sign = if_less(0, lower + upper, V(-1), 1);
    low = lesser(sign * lower, sign * upper), high = greater(sign * lower, sign * upper);
    V high_bits = density_bits(high), high_tail = scaled_tail(magnitude(high));
    V decay = power_of_two(-high_bits), beyond = high_tail * decay, edge = lesser(high, 0);
    V low_decay = power_of_two(log2_e / 2 * (edge - low) * (edge + low));
    bits = if_less(high, 0, high_bits, 0);
    left = scaled_tail(-low) * low_decay;
    right = if_less(high, 0, 1 - beyond, beyond);
    mantissa = if_less(high, 0, high_tail, 1 - beyond) - left;
    low_density = normal_peak * low_decay;
    high_density = normal_peak * if_less(high, 0, 1, decay);

    // That difference cancels on a narrow interval: expand about the middle instead.
    constexpr double narrow = V::single ? 0.25 : 0.02;
    V span = width * greater(-low, 1);
    if (any_less(span, narrow)) {
      V half = lesser(greater(width, 0), narrow) * 0.5, middle = high - half;
      V h = half * half, m = middle * middle * h;
      V series = 1 + (m - h) * (1.0 / 6) + (m * m - 6 * m * h + 3 * h * h) * (1.0 / 120);
      V density = high_density * power_of_two(lesser(log2_e * half * (high - half * 0.5), 1));
      mantissa = if_less(span, narrow, 2 * half * density * series, mantissa);
    }
    mantissa = greater(mantissa, V::single ? 1e-30 : 1e-307);
  }

  GP_INLINE V quantile(V w) const {
    V near = if_less(sign, 0, 1 - w, w), rest = if_less(sign, 0, w, 1 - w);
    V scale = power_of_two(-bits), scaled = left + near * mantissa, below = scaled * scale;
    V smaller = if_less(below, 0.5, scaled, right + rest * mantissa);
    V y = tail_quantile(greater(bits - binary_log(smaller), 1));
    return sign * if_less(below, 0.5, -y, y);
  }

  GP_INLINE V log_slope() const {
    // high_density - low_density, without its cancellation when the two are close.
    V gap = 0.5 * (high - low) * (high + low);
    V series = -gap * (1 + gap * (0.5 + gap * (1.0 / 6 + gap * (1.0 / 24))));
    V slope = if_less(V::single ? -0.08 : -0.002, gap, high_density * series,
                      high_density - low_density) /
              mantissa;
    // The mean lies in the interval, which settles the case of limits equal to rounding.
    return sign * lesser(greater(slope, -high), -low);
  }
  GP_INLINE V quantile_slope(V w, V z) const {
    return w * density_ratio(if_less(sign, 0, low, high), z) + lower_quantile_slope(w, z);
  }

  // The same derivatives, as the lower limit moves alone.
  GP_INLINE V lower_log_slope() const {
    return -if_less(sign, 0, high_density, low_density) / mantissa;
  }
  GP_INLINE V lower_quantile_slope(V w, V z) const {
    return (1 - w) * density_ratio(if_less(sign, 0, high, low), z);
  }

  GP_INLINE V upper_log_slope() const {
    return if_less(sign, 0, low_density, high_density) / mantissa;
  }

  // Where the variance is tiny only a few digits hold, so it is also kept under two bounds.
  GP_INLINE V variance() const {
    const V mean = -sign * log_slope(), edge = lesser(high, -1);
    const V edges = (mean - low) * low_density + (high - mean) * high_density;
    const V ceiling = lesser((high - low) * (high - low) * (1.0 / 12), reciprocal(edge * edge));
    return lesser(greater(1 - edges / mantissa, 0), ceiling);
  }

  GP_INLINE static V density_ratio(V limit, V z) {
    return power_of_two(lesser(log2_e / 2 * (z - limit) * (z + limit), 60));
  }
};

}  // namespace GP_NAMESPACE

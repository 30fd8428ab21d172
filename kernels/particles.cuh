// Takes particles through some steps of a walk. One lane is one particle. Each step draws from a
// normal law cut to its limits, whose mean is a weighted sum of earlier draws.
#pragma once
#include "normal.cuh"
#include "walk.cuh"

namespace GP_NAMESPACE {

template <class V> struct Drawn {
  V value, log_mass;
};

template <bool Boxed, class V> GP_INLINE Drawn<V> draw_within(V lower, V upper, V width, V w) {
  const Truncated<V, Boxed> law(lower, upper, width);
  return {law.quantile(w), ln_2 * (binary_log(law.mantissa) - law.bits)};
}

// Step i of the lanes that start at this particle.
template <class T> GP_INLINE void take_step(const Walk<T>& w, long long run, int i, int particle) {
  typedef PointLanes<T> V;
  const long long row = run / w.runs_per_box * w.size + i, stride = w.particles;
  const Terms<T> t = reinterpret_cast<const Terms<T>*>(w.terms)[row];
  const T* weights = w.weights + row * w.width;
  T* values = w.values + run * w.size * stride + particle;
  T* gains = w.gains + 2 * run * stride + particle;

  V centre = t.centre, prior_centre = t.prior_centre;
  if (w.neighbours) {
    const T* prior_weights = w.prior_weights + row * w.width;
    GP_UNROLL_LOOP
    for (int k = 0; k < w.width; ++k) {
      const V earlier = V::load(values + w.neighbours[row * w.width + k] * stride);
      centre += weights[k] * earlier, prior_centre += prior_weights[k] * earlier;
    }
  } else {
    if (w.first > 0) centre += V::load(values + i * stride);
    GP_UNROLL_LOOP
    for (int k = int(w.first); k < i; ++k) centre += weights[k] * V::load(values + k * stride);
  }

  const T scale = 1 / t.sd;
  V lower = t.lower - centre, upper = t.upper - centre, width = t.width * scale;
  if (w.stretch) {
    const V stretch = V::load(w.stretch + run * stride + particle);
    lower += (t.lower + t.mean) * stretch, upper += (t.upper + t.mean) * stretch;
    width += width * stretch;
  }
  const unsigned key = w.keys[run];
  const V uniform =
      V::uniform(key + golden * particle, golden, Hashed{scramble(~key + golden * i)});
  // The same branch serves all the particles, and one side costs half as much as two.
  const bool has_lower = t.lower > T(-far_limit / 2), has_upper = t.upper < T(far_limit / 2);
  Drawn<V> z;
  if (has_lower && has_upper) {
    z = draw_within<true>(lower * scale, upper * scale, width, uniform);
  } else {
    const V limit = has_lower ? -scale * lower : has_upper ? scale * upper : V(far_limit);
    z = draw_within<false>(limit, limit, width, uniform);
    if (has_lower) z.value = -z.value;
  }
  const V value = centre + t.sd * z.value, foreseen = centre * (t.linear + t.quadratic * centre);
  value.store(values + i * stride);
  (V::load(gains) + (z.log_mass - foreseen)).store(gains);
  if (w.neighbours) {
    const V residual = (value - prior_centre) * (1 / t.prior_sd);
    const V misfit = foreseen + T(0.5) * (z.value - residual) * (z.value + residual);
    (V::load(gains + stride) + misfit).store(gains + stride);
  }
}

// The particles from `from` to `to` of one run. No particle reads another's numbers.
template <class Team, class T>
GP_ROUTINE void advance(const Walk<T>& w, long long run, int from, int to) {
  for (int i = int(w.first); i < w.last; ++i)
    GP_SHARE(particle, from, to, PointLanes<T>::width) take_step(w, run, i, particle);
}

}  // namespace GP_NAMESPACE

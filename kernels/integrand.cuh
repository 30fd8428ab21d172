// Genz's integrand. One lane is one lattice point. For each panel of the factor, the earlier
// draws are accumulated in registers; then the panel's rows go through Phi and its inverse.
#pragma once
#include "layout.cuh"
#include "normal.cuh"

namespace GP_NAMESPACE {

struct Tent {
  template <class Bits> GP_INLINE Bits operator()(Bits x) const { return x ^ (0u - (x >> 31)); }
};
struct Unfolded {
  template <class Bits> GP_INLINE Bits operator()(Bits x) const { return x >> 1; }
};

// Points of a shifted lattice, in 32-bit fixed point, where overflow is the modulus. A shift is a
// hash of what it belongs to, so it does not depend on how the work is divided.
struct Lattice {
  const unsigned* steps;
  unsigned key, first_point;

  GP_INLINE Lattice(const Batch& batch, const Problem& p, int shift, int first)
      : steps(batch.steps + p.first_step), first_point(first) {
    key = scramble(scramble(unsigned(batch.seed) + golden * unsigned(p.stream)) + golden * shift);
  }
  template <class V, class Map = Tent> GP_INLINE V coordinate(int j) const {
    return V::uniform(scramble(key + golden * j) + first_point * steps[j], steps[j], Map());
  }
};

template <class V> struct Smoothed {
  V point, bits;  // the second is -log2 of its weight
};

// Takes t through the Beta(k, k) distribution function. Weighted by that law's density, the
// integrand and its first derivatives vanish on the faces of the cube, and so it becomes periodic.
template <class V> GP_RARE Smoothed<V> smooth(V t, int k) {
  V sum = 1, power = 1, lead = t;
  int binomial = 1;
  GP_NO_UNROLL
  for (int j = 1; j < k; ++j) {
    binomial = binomial * (k - 1 + j) / j;
    power *= 1 - t, lead *= t;
    sum += V(binomial) * power;
  }
  const V point = lesser(greater(lead * sum, 1e-20), V::single ? 1 - 6e-8 : 1 - 1.2e-16);
  return {point, -binary_log(greater(V((2 * k - 1) * binomial) * lead * power / t, 1e-30))};
}

// Draws the t mixture's radius from the first coordinate. Returns -log2 of its tilting weight.
template <class V, class T>
GP_INLINE V draw_radius(const Batch& batch, long long id, const Problem& p, Lattice lattice,
                        T* radius) {
  const double* table = batch.radii + p.radius_table * radius_knots;
  const double df = batch.mixing[2 * id], factor = batch.mixing[2 * id + 1];
  Truncated<V, false>(0, far_limit, 0).quantile(lattice.coordinate<V>(0)).store(radius);
  for (int lane = 0; lane < V::width; ++lane) {
    const double x = (radius[lane] / radius_reach + 1) * (radius_knots / 2), s = x - int(x);
    const double* y = table + int(x) - 1;
    radius[lane] = T(s * (s - 1) * (y[3] * (s + 1) - y[0] * (s - 2)) / 6 +
                     (s + 1) * (s - 2) * (y[1] * (s - 1) - y[2] * s) / 2);
  }
  const V plain = power_of_two(V::load(radius));
  greater(plain * factor, V::single ? 1e-30 : 1e-300).store(radius);
  // The weight is factor^df exp(df r^2 (1 - factor^2) / 2), with its large parts cancelled first.
  const double gain = 0.5 * df * (1 - factor * factor);
  return -log2_e * ((df * log(factor) + gain) + gain * (plain - 1) * (plain + 1));
}

// out[r] = the sum over k of panel[k][r] * in[k], where in and out are rows of a tile.
template <int Stride, class T>
GP_ROUTINE void multiply_panel(const T* panel, const T* in, int count, T* out) {
  typedef ProductLanes<T> V;
  constexpr int rows = Tuning<T>::panel;
  for (int part = 0; part < PointLanes<T>::width; part += V::width) {
    V sums[rows];
    clear(sums);
    accumulate(sums, aligned<16>(panel), 1, rows, aligned<8>(in + part), Stride, count);
    GP_UNROLL
    for (int r = 0; r < rows; ++r) sums[r].store(out + r * Stride + part);
  }
}

// Returns -log2 of the integrand at this thread's points of one tile. Under Gradient it leaves
// the derivatives of each step in the tile, for the adjoint.
template <class Team, class T, bool Boxed, bool Gradient>
GP_INLINE PointLanes<T> evaluate_tile(const Batch& batch, long long id, const Problem& p,
                                      Packed<T> packed, Tile<Team, T> tile, int number) {
  typedef PointLanes<T> V;
  constexpr int panel = Tuning<T>::panel, stride = Tile<Team, T>::points;
  const int n = int(p.size - p.given), mine = Team::rank() * V::width;
  const int first_point = number % tile.per_shift(p) * stride + mine;
  const Lattice lattice(batch, p, number / tile.per_shift(p), first_point);
  const int mixed = p.radius_table >= 0;
  T *draws = tile.draws() + mine, *radius = tile.radius() + mine;

  V loss = 0, held_lower = -far_limit, held_upper = far_limit;
  if (mixed) loss = draw_radius<V>(batch, id, p, lattice, radius);
  else V(1).store(radius);

  for (int first = 0; first < n; first += panel) {
    const T* rows = packed.row_panel(first);
    multiply_panel<stride>(rows, draws, first, draws + first * stride);
    V product = 1;
    for (int i = first; i < at_most(first + panel, n); ++i) {
      const T tilt = packed.tilt()[i];
      V offset = V::load(draws + i * stride) + tilt;
      for (int k = first; k < i; ++k)
        offset += rows[k * panel + i - first] * V::load(draws + k * stride);
      V upper = packed.upper()[i] * V::load(radius) - offset, lower = 0, width = 0;
      if constexpr (Boxed) {
        lower = packed.lower()[i] * V::load(radius) - offset;
        width = packed.width()[i] * V::load(radius);
        const bool follows = i > 0 && packed.waits()[i - 1] != 0;
        if (follows) {
          lower = greater(clamp(lower, far_limit), held_lower);
          upper = lesser(clamp(upper, far_limit), held_upper);
          width = upper - lower;
          loss = if_less(V(0), width, loss, infinity());
        }
        if (packed.waits()[i] != 0) {
          held_lower = clamp(lower, far_limit), held_upper = clamp(upper, far_limit);
          V(0).store(draws + i * stride);
          continue;
        }
      }
      V w;
      // A float32 gradient has no registers to spare for smoothing.
      if (!(Gradient && V::single) && batch.smoothing && i < n - 1) {
        const V t = lattice.coordinate<V, Unfolded>(i + mixed);
        const Smoothed<V> smoothed = smooth(t, int(batch.smoothing));
        w = smoothed.point, loss += smoothed.bits;
      } else {
        w = lattice.coordinate<V>(i + mixed);
      }
      const Truncated<V, Boxed> law(lower, upper, width);
      // A one-sided mantissa is about 1 / |t| at least, so a panel's product underflows only
      // where `bits` dwarfs the floor that is put on it below. A narrow interval has no such bound.
      if constexpr (Boxed) loss += law.bits - binary_log(law.mantissa);
      else loss += law.bits, product *= law.mantissa;
      if constexpr (Gradient) {
        law.log_slope().store(tile.log_slope() + i * stride + mine);
        if constexpr (Boxed)
          law.lower_log_slope().store(tile.lower_log_slope() + i * stride + mine);
      }
      if (!Gradient && i == n - 1 && tilt == 0) break;  // nothing depends on the last draw

      const V z = law.quantile(w);
      (z + tilt).store(draws + i * stride);
      loss += T(log2_e * tilt) * (z + tilt / 2);
      if constexpr (Gradient) {
        law.quantile_slope(w, z).store(tile.quantile_slope() + i * stride + mine);
        if constexpr (Boxed)
          law.lower_quantile_slope(w, z).store(tile.lower_quantile_slope() + i * stride + mine);
      }
    }
    if constexpr (!Boxed) loss -= binary_log(greater(product, V::single ? 1e-37 : 1e-307));
  }
  return if_less(V::count_from(0), T(p.points - first_point), loss, infinity());
}

// The log2 sum of `count` numbers, whose log2 are every second entry of `tiles`.
template <class Team> GP_INLINE double sum_of_tiles(const double* tiles, int count) {
  double least = infinity(), sum = 0;
  GP_SHARE(t, 0, count, 1) least = Least()(least, -tiles[2 * t]);
  const double top = -Team::reduce(least, Least());
  if (top > -infinity())
    GP_SHARE(t, 0, count, 1) sum += exp2(tiles[2 * t] - top);
  return top + log2(Team::reduce(sum, Sum()));
}

// Writes the log of each shift's mean, and of the mean square over all points, from the log2 sums
// of the tiles. Returns the log2 sum of all the weights.
template <class Team>
GP_ROUTINE double write_logs(const Batch& batch, long long id, const Problem& p,
                             const double* tiles, int per_shift) {
  const double square_bits = sum_of_tiles<Team>(tiles + 1, int(batch.shifts) * per_shift);
  if (Team::rank() == 0)
    batch.log_square[id] = ln_2 * square_bits - log(double(p.points * batch.shifts));
  double total = -infinity();
  for (int shift = 0; shift < batch.shifts; ++shift, tiles += 2 * per_shift) {
    const double bits = sum_of_tiles<Team>(tiles, per_shift);
    if (Team::rank() == 0)
      batch.logs[id * batch.shifts + shift] = ln_2 * bits - log(double(p.points));
    if (batch.d_upper && bits > -infinity())
      total =
          bits > total ? bits + log2(1 + exp2(total - bits)) : total + log2(1 + exp2(bits - total));
  }
  return total;
}

}  // namespace GP_NAMESPACE

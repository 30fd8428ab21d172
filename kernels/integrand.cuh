// Genz's integrand. One lane is one lattice point. For each panel of the factor, the earlier
// draws go through a matrix product; then the panel's rows go through Phi and its inverse.
// Include gpu_products.cuh or cpu/products.h first, to say how a product is done.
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
  for (int lane = 0; lane < V::width; ++lane) radius[lane] = log2_radius(table, radius[lane]);
  const V plain = power_of_two(V::load(radius));
  greater(plain * factor, V::single ? 1e-30 : 1e-300).store(radius);
  if (factor == 1) return 0;
  // The weight is factor^df exp(df r^2 (1 - factor^2) / 2), with its large parts cancelled first.
  const double gain = 0.5 * df * (1 - factor * factor);
  return -log2_e * ((df * log(factor) + gain) + gain * (plain - 1) * (plain + 1));
}

// Returns -log2 of the integrand at this thread's points of one tile. Under Gradient it leaves
// the derivatives of each step in the tile, for the adjoint.
template <class Team, class T, bool Boxed, bool Gradient>
GP_INLINE PointLanes<T> evaluate_tile(const Batch& batch, long long id, const Problem& p,
                                      Packed<T> packed, Tile<Team, T> tile, int number) {
  typedef PointLanes<T> V;
  constexpr int panel = Tuning<T>::panel, stride = Tile<Team, T>::points;
  constexpr int strip = Products<T>::strip;
  const int n = int(p.size - p.given), mine = Team::rank() * V::width;
  const int first_point = number % tile.per_shift(p) * stride + mine;
  const Lattice lattice(batch, p, number / tile.per_shift(p), first_point);
  const int mixed = p.radius_table >= 0;
  const bool has_points = Team::rank() < Team::size;
  T *draws = tile.draws() + mine, *radius = tile.radius() + mine;

  V loss = 0, held_lower = -far_limit, held_upper = far_limit;
  if (has_points && mixed) loss = draw_radius<V>(batch, id, p, lattice, radius);
  if (has_points && !mixed) V(1).store(radius);

  Products<T> products;
  for (int first = 0; first < n; first += panel) {
    const T* rows = packed.row_panel(first);
    const Panel<T> here = products.multiply(rows, tile.draws(), first, rows + first * panel);
    if (!has_points) continue;
    T* values = here.values + mine;
    V product = 1;
    auto count_product = [&] {
      if constexpr (!Boxed) loss -= binary_log(greater(product, V::single ? 1e-37 : 1e-307));
      product = 1;
    };
    for (int i = first; i < at_most(first + panel, n); ++i) {
      const int r = i - first;
      if constexpr (strip < panel) {
        if (r > 0 && r % strip == 0) products.add_to_strip(r, 0, r), count_product();
      }
      const T tilt = packed.tilt()[i];
      V offset = V::load(values + r * stride) + tilt;
      for (int k = r - r % strip; k < r; ++k)
        offset += here.corner[k * panel + r] * V::load(values + k * stride);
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
          V(0).store(values + r * stride);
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
      // A one-sided mantissa is about 1 / |t| at least, so the product of a strip's 12 or fewer
      // meets its floor only beyond |t| = 400, and then moves the log by millionths of itself. A
      // narrow interval has no such bound.
      if constexpr (Boxed) loss += law.bits - binary_log(law.mantissa);
      else loss += law.bits, product *= law.mantissa;
      if constexpr (Gradient) {
        law.log_slope().store(tile.log_slope() + i * stride + mine);
        if constexpr (Boxed)
          law.lower_log_slope().store(tile.lower_log_slope() + i * stride + mine);
      }
      if (!Gradient && i == n - 1 && tilt == 0) break;  // nothing depends on the last draw

      const V z = law.quantile(w);
      (z + tilt).store(values + r * stride);
      (z + tilt).store(draws + i * stride);
      loss += T(log2_e) * tilt * (z + tilt / 2);
      if constexpr (Gradient) {
        law.quantile_slope(w, z).store(tile.quantile_slope() + i * stride + mine);
        if constexpr (Boxed)
          law.lower_quantile_slope(w, z).store(tile.lower_quantile_slope() + i * stride + mine);
      }
    }
    count_product();
  }
  const int points_left = has_points ? int(p.points) - first_point : 0;
  return if_less(V::count_from(0), T(points_left), loss, infinity());
}

// Adds up the weights of `count` tiles.
template <class Team> GP_INLINE TileSums sum_of_tiles(const TileSums* tiles, int count) {
  double least = infinity(), sum = 0, squares = 0;
  GP_SHARE(t, 0, count, 1) least = Least()(least, -tiles[t].top);
  const double top = -Team::reduce(least, Least());
  if (top > -infinity()) {
    GP_SHARE(t, 0, count, 1) {
      const double unit = exp2(tiles[t].top - top);
      sum += unit * tiles[t].sum;
      squares += unit * unit * tiles[t].squares;
    }
  }
  return {top, Team::reduce(sum, Sum()), Team::reduce(squares, Sum())};
}

// Writes the log of each shift's mean, and of the mean square over all points. Returns the log2 sum
// of all the weights.
template <class Team>
GP_ROUTINE double write_logs(const Batch& batch, long long id, const Problem& p,
                             const TileSums* tiles, int per_shift) {
  const double points = double(p.points);
  for (int shift = 0; shift < batch.shifts; ++shift) {
    const TileSums own = sum_of_tiles<Team>(tiles + shift * per_shift, per_shift);
    if (Team::rank() == 0)
      batch.logs[id * batch.shifts + shift] = ln_2 * own.top + log(own.sum / points);
  }
  const TileSums all = sum_of_tiles<Team>(tiles, int(batch.shifts) * per_shift);
  if (Team::rank() == 0)
    batch.log_square[id] = 2 * ln_2 * all.top + log(all.squares / (points * batch.shifts));
  return all.top + log2(all.sum);
}

}  // namespace GP_NAMESPACE

// The adjoint of the integrand: the exact gradient of the lattice estimate, for about twice the
// work of the estimate itself.
#pragma once
#include "integrand.cuh"

namespace GP_NAMESPACE {

// Runs back through the rows. Replaces each log slope by the derivative of the log integrand in
// that row's limits, which now includes its effect through later rows.
template <class Team, class T, bool Boxed>
GP_ROUTINE void sweep_back(int n, Packed<T> packed, Tile<Team, T> tile) {
  typedef PointLanes<T> V;
  constexpr int panel = Tuning<T>::panel, stride = Tile<Team, T>::points;
  constexpr int strip = Products<T>::strip;
  const int mine = Team::rank() * V::width;
  T* slopes = tile.log_slope() + mine;
  Products<T> products;
  for (int first = (n - 1) / panel * panel; first >= 0; first -= panel) {
    const T* columns = packed.column_panel(first);
    const int last = at_most(first + panel, n);
    const Panel<T> here =
        products.multiply(columns + last * panel, tile.log_slope() + last * stride, n - last,
                          columns + first * panel);
    if (Team::rank() >= Team::size) continue;
    T* values = here.values + mine;
    for (int r = last - first - 1; r >= 0; --r) {
      const int j = first + r, at = j * stride + mine;
      const int strip_end = r - r % strip + strip;
      if constexpr (strip < panel)
        if (r + 1 == strip_end) products.add_to_strip(strip_end - strip, strip_end, last - first);
      V effect = V::load(values + r * stride) + packed.tilt()[j];
      for (int k = at_most(strip_end, last - first) - 1; k > r; --k)
        effect += here.corner[k * panel + r] * V::load(values + k * stride);
      // Points of no weight can overflow here, and must not turn the sums into NaN.
      const V slope = clamp(
          V::load(slopes + j * stride) - effect * V::load(tile.quantile_slope() + at), far_limit);
      slope.store(values + r * stride);
      slope.store(slopes + j * stride);
      if constexpr (Boxed)
        (V::load(tile.lower_log_slope() + at) - effect * V::load(tile.lower_quantile_slope() + at))
            .store(tile.lower_log_slope() + at);
    }
  }
}

// Writes the sums of one tile's weights. Under Gradient it leaves in the tile each point's weight,
// in the same unit, with its draws and its slopes. The sums of their products are the gradient.
template <class Team, class T, bool Boxed, bool Gradient>
GP_INLINE void integrate_tile(const Batch& batch, long long id, const Problem& p, Packed<T> packed,
                              Tile<Team, T> tile, int number, TileSums* tile_sums) {
  typedef PointLanes<T> V;
  const V loss = evaluate_tile<Team, T, Boxed, Gradient>(batch, id, p, packed, tile, number);
  const T top = -T(reduce<Team>(loss, Least()));
  const V excess = loss + (top > -T(infinity()) ? top : 0);
  const V weight = if_less(excess, 80, power_of_two(-excess), 0);
  const TileSums sums{top, reduce<Team>(weight, Sum()), reduce<Team>(weight * weight, Sum())};
  if (Team::rank() == 0) tile_sums[number] = sums;
  if constexpr (Gradient) {
    if (Team::rank() < Team::size) weight.store(tile.weight() + Team::rank() * V::width);
    sweep_back<Team, T, Boxed>(int(p.size - p.given), packed, tile);
  }
}

}  // namespace GP_NAMESPACE

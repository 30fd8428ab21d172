// The blocked Cholesky factorisation with variable prioritisation: after the given rows, each
// pivot is the row least likely to meet its limits. A team works on one problem, in float64.
#pragma once
#include "layout.cuh"
#include "normal.cuh"

namespace GP_NAMESPACE {

constexpr int cholesky_block = 32;

// An entry of the covariance, from the source matrix's and from each site's to any anchor.
GP_INLINE double covariance_entry(const Problem& p, double source, double one, double other) {
  return p.anchor < 0 ? source : (one + other) - source;
}

// Sets up what is known of each row. Two vectors are borrowed until the matrix is filled.
template <class Team>
GP_ROUTINE void gather_rows(const Batch& batch, long long id, const Problem& p, Factor f) {
  const long long row = id * batch.width;
  const double* matrix = batch.matrices + p.matrix * batch.side * batch.side;
  int* order = batch.order + row;
  GP_SHARE(i, 0, f.vectors * f.stride, 1) f.vector(0)[i] = 0;
  if (batch.reorder)
    GP_SHARE(i, 0, int(batch.width), 1) order[i] = i;
  if (Team::rank() == 0) batch.status[id] = regular;
  Team::sync();

  double *site = f.lead(), *to_anchor = f.value();
  GP_SHARE(i, 0, int(p.size), 1) {
    const long long s = batch.index[row + order[i]];
    site[i] = double(s);
    to_anchor[i] = p.anchor < 0 ? 0 : matrix[p.anchor * batch.side + s];
    f.lower()[i] = batch.lower ? batch.lower[row + order[i]] : -infinity();
    f.upper()[i] = batch.upper[row + order[i]];
    f.variance()[i] = covariance_entry(p, matrix[s * batch.side + s], to_anchor[i], to_anchor[i]);
    f.floor()[i] = 1e-12 * f.variance()[i];
  }
  Team::sync();
}

// Fills the lower triangle. The rest takes part in lane-wide arithmetic, so it must hold numbers.
template <class Team>
GP_ROUTINE void gather_covariance(const Batch& batch, const Problem& p, Factor f, Portion portion) {
  const int n = int(p.size);
  const double* matrix = batch.matrices + p.matrix * batch.side * batch.side;
  const double *site = f.lead(), *to_anchor = f.value();
  GP_DEAL(j, 0, f.columns, 1, portion) {
    double* column = f.column(j);
    GP_SHARE(i, 0, at_most(j, n), 1) column[i] = 0;
    GP_SHARE(i, n, f.stride, 1) column[i] = 0;
    if (j >= n) continue;
    const double* source = matrix + (long long)site[j] * batch.side;
    const double base = to_anchor[j];
    GP_SHARE(i, j, n, 1) column[i] = covariance_entry(p, source[int(site[i])], to_anchor[i], base);
  }
  Team::sync();
}

// Scores are rounded, and ties go to the first row. Symmetric sites would otherwise be ordered
// by rounding error, and differently on each backend.
template <class Team, bool Boxed> GP_INLINE int choose_pivot(Factor f, int j, int n) {
  typedef ProductLanes<double> V;
  constexpr double positions = 1 << 17;
  V best = infinity();
  GP_SHARE(i, j, n, V::width) {
    V variance = V::load(f.variance() + i), floor = V::load(f.floor() + i);
    V scale = inverse_root(greater(variance, 1e-300)), expected = V::load(f.expected() + i);
    V upper = V::load(f.upper() + i), score = (upper - expected) * scale;
    if constexpr (Boxed) {
      V lower = V::load(f.lower() + i);
      Truncated<V, true> law((lower - expected) * scale, score, (upper - lower) * scale);
      V bits = greater(law.bits - binary_log(law.mantissa), 1e-9);
      score = -binary_log(bits);
    }
    score = if_less(floor, variance, clamp(score, 1e5), -2e5);
    V position = V::count_from(i);
    V key = ((score * 65536 + V::rounder) - V::rounder) * positions + position;
    best = lesser(best, if_less(position, n, key, infinity()));
  }
  return int((long long)reduce<Team>(best, Least()) & ((1 << 17) - 1));
}

template <class T> GP_INLINE void exchange(T& a, T& b) {
  const T kept = a;
  a = b, b = kept;
}

template <class Team> GP_INLINE void swap_rows(Factor f, int* order, int j, int p, int n) {
  GP_SHARE(k, 0, j, 1) exchange(f.column(k)[j], f.column(k)[p]);
  GP_SHARE(k, j + 1, p, 1) exchange(f.column(j)[k], f.column(k)[p]);
  GP_SHARE(k, p + 1, n, 1) exchange(f.column(j)[k], f.column(p)[k]);
  GP_SHARE(v, 0, 6, 1) exchange(f.vector(v)[j], f.vector(v)[p]);
  if (Team::rank() == 0) exchange(order[j], order[p]);
  Team::sync();
}

// Computes column j, whose block began at column `first`.
template <class Team, bool Boxed>
GP_INLINE void eliminate(const Batch& batch, long long id, const Problem& p, Factor f, int first,
                         int j) {
  typedef ProductLanes<double> V;
  typedef LanesOf<double, 1> One;
  const double variance = f.variance()[j];
  const bool alive = variance > f.floor()[j], given = j < p.given;
  const double root = alive ? sqrt(variance) : 0, scale = alive ? 1 / root : 0;
  double value = 0;
  if (given) {
    value = (f.upper()[j] - f.mean()[j]) * scale;
  } else if (alive && batch.reorder) {
    const double lower = f.lower()[j], upper = f.upper()[j], expected = f.expected()[j];
    value = Team::once([&] {
      const Truncated<One, Boxed> law((lower - expected) * scale, (upper - expected) * scale,
                                      (upper - lower) * scale);
      return -law.log_slope().lane(0);
    });
  }
  if (Team::rank() == 0) {
    f.column(j)[j] = root;
    f.value()[j] = value;
    const bool follows = !alive && j > p.given && variance >= -1e3 * f.floor()[j];
    f.lead()[j] = follows ? f.lead()[j - 1] : j;
    if (!alive && batch.status[id] != failed)
      batch.status[id] = follows && Boxed && !batch.d_upper ? singular : failed;
  }
  GP_SHARE(i, j + 1, int(p.size), V::width) {
    V sum[1] = {0};
    accumulate(sum, f.column(first) + j, 0, f.stride, f.column(first) + i, f.stride, j - first);
    const V entry = (V::load(f.column(j) + i) - sum[0]) * scale;
    const V expected = V::load(f.expected() + i) + entry * value;
    entry.store(f.column(j) + i);
    (V::load(f.variance() + i) - entry * entry).store(f.variance() + i);
    expected.store(f.expected() + i);
    if (given) expected.store(f.mean() + i);
  }
  Team::sync();
}

// Subtracts the finished columns from `first` to `last` from all later ones.
template <class Team>
GP_ROUTINE void update_trailing(Factor f, int first, int last, int n, Portion portion) {
  typedef ProductLanes<double> V;
  constexpr int panel = factor_panel;
  GP_DEAL(j, last, n, panel, portion) {
    GP_SHARE(i, j / V::width * V::width, n, V::width) {
      V sums[panel];
      clear(sums);
      accumulate(sums, f.column(first) + j, 1, f.stride, f.column(first) + i, f.stride,
                 last - first);
      GP_UNROLL
      for (int r = 0; r < panel; ++r)
        (V::load(f.column(j + r) + i) - sums[r]).store(f.column(j + r) + i);
    }
  }
  Team::sync();
}

// Finishes the block of columns that starts at `first`, and leaves the later ones as they were.
template <class Team, bool Boxed>
GP_ROUTINE void factorise_block(const Batch& batch, long long id, const Problem& p, Factor f,
                                int first) {
  const int n = int(p.size);
  for (int j = first; j < at_most(first + cholesky_block, n); ++j) {
    if (batch.reorder && j >= p.given) {
      const int pivot = choose_pivot<Team, Boxed>(f, j, n);
      if (pivot > j && pivot < n) swap_rows<Team>(f, batch.order + id * batch.width, j, pivot, n);
    }
    eliminate<Team, Boxed>(batch, id, p, f, first, j);
  }
}

}  // namespace GP_NAMESPACE

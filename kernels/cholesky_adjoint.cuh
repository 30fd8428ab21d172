// From the adjoint's sums to the gradient in the limits and the covariance, in float64.
#pragma once
#include "layout.cuh"

namespace GP_NAMESPACE {

// Holds in turn the sums, the gradient in the factor, and twice the gradient in the covariance.
struct Slopes : Matrix {
  using Matrix::Matrix;
  GP_INLINE double* both() const { return vector(0); }   // as both limits of a row move
  GP_INLINE double* lower() const { return vector(1); }  // as its lower limit moves
  GP_INLINE double* unit() const { return vector(2); }   // log2 of the sums' unit, by portion
  GP_INLINE double* site() const { return vector(3); }
  GP_INLINE double* row_sum() const { return vector(4); }
};

template <class Team> GP_ROUTINE void start_slopes(Slopes m, Portion portion) {
  GP_DEAL(j, 0, m.columns + m.vectors, 1, portion) {
    const double start = m.column(j) == m.unit() ? -infinity() : 0;
    GP_SHARE(i, 0, m.stride, 1) m.column(j)[i] = start;
  }
  Team::sync();
}

// Adds the sums of one run of tiles, which are in units of 2^unit.
template <class Team, class T, bool Boxed>
GP_ROUTINE void fold(const Problem& p, Slopes m, const T* sums, int rows, int stride, double unit,
                     Portion portion) {
  if (!(unit > -infinity())) return;
  const int given = int(p.given), n = int(p.size) - given;
  if (portion.part >= n + 2) return;  // a small problem among large ones has none for it
  const double old = m.unit()[portion.part], next = unit > old ? unit : old;
  const double kept = exp2(old - next), added = exp2(unit - next);
  GP_DEAL(j, 0, n + (Boxed ? 2 : 1), 1, portion) {
    double* out = (j < n ? m.column(given + j) : m.vector(j - n)) + given;
    const T* in = sums + (long long)(j < n ? j : rows + j - n) * stride;
    GP_SHARE(i, j < n ? j + 1 : 0, n, 1) out[i] = kept * out[i] + added * in[i];
  }
  Team::sync();
  if (Team::rank() == 0) m.unit()[portion.part] = next;
  Team::sync();
}

// Undoes the scaling of the rows and adds the given rows. `total` is log2 of the sum of weights.
template <class Team>
GP_ROUTINE void slopes_in_factor(const Batch& batch, long long id, const Problem& p, Factor f,
                                 Slopes m, double total) {
  const int n = int(p.size), given = int(p.given);
  const double share = total > -infinity() ? exp2(m.unit()[0] - total) : 0;
  double *scales = m.site(), *diagonal = m.row_sum();
  GP_SHARE(i, given, n, 1) {
    const double lower = f.lower()[i], upper = f.upper()[i];
    const bool has_lower = lower > -infinity(), has_upper = upper < infinity();
    scales[i] = share / f.column(i)[i];
    const double both = m.both()[i] = has_lower || has_upper ? m.both()[i] * scales[i] : 0;
    m.lower()[i] = !has_lower ? 0 : has_upper ? m.lower()[i] * scales[i] : both;
    diagonal[i] = both * ((has_upper ? upper : has_lower ? lower : 0) - f.mean()[i]);
    if (has_lower && has_upper) diagonal[i] -= m.lower()[i] * (upper - lower);
  }
  Team::sync();
  for (int j = given; j < n; ++j) {
    double* column = m.column(j);
    const double* factor = f.column(j);
    GP_SHARE(i, given, n, 1) {  // a thread keeps its rows, so no barrier is needed
      const double entry = i > j ? -column[i] * scales[i] : 0;
      column[i] = entry;
      diagonal[i] += entry * (i > j ? factor[i] : 0);
    }
  }
  GP_SHARE(i, given, n, 1) m.column(i)[i] = -diagonal[i] / f.column(i)[i];
  Team::sync();

  for (int j = given - 1; j >= 0; --j) {
    const double value = f.value()[j];
    double sum = 0;
    GP_SHARE(i, j + 1, n, 1) {
      sum += f.column(j)[i] * m.both()[i];
      m.column(j)[i] = -m.both()[i] * value;
    }
    sum = Team::reduce(sum, Sum());
    if (Team::rank() == 0) {
      m.both()[j] = -(value + sum) / f.column(j)[j];
      m.column(j)[j] = -1 / f.column(j)[j] - m.both()[j] * value;
    }
    Team::sync();
  }
  GP_SHARE(i, 0, n, 1) {
    const long long at = id * batch.width + batch.order[id * batch.width + i];
    batch.d_upper[at] = m.both()[i] - m.lower()[i];
    if (batch.d_lower) batch.d_lower[at] = m.lower()[i];
  }
}

// With M twice the symmetric gradient in the covariance, the gradient in its factor L is the
// lower triangle of M L. That is solved for M a panel of columns at a time, from the right. This
// does a panel's rows below its block on the diagonal.
template <class Team>
GP_ROUTINE void solve_below(Factor f, Slopes m, int first, int n, Portion portion) {
  typedef ProductLanes<double> V;
  constexpr int panel = factor_panel;
  const int last = first + panel;
  GP_SPREAD(i, last, n, V::width, portion) {
    V sums[panel];
    clear(sums);
    accumulate(sums, f.column(first) + last, f.stride, 1, m.column(last) + i, m.stride, n - last);
    GP_UNROLL
    for (int r = panel - 1; r >= 0; --r) {
      const int j = first + r;
      const V entry = (V::load(m.column(j) + i) - sums[r]) * (1 / f.column(j)[j]);
      entry.store(m.column(j) + i);
      GP_UNROLL
      for (int c = 0; c < r; ++c) sums[c] += f.column(first + c)[j] * entry;
    }
  }
  // A thread mirrors the rows that it solved, into places that no other reads yet.
  GP_SPREAD(i, last, n, 1, portion) {
    GP_UNROLL
    for (int r = 0; r < panel; ++r) m.column(i)[first + r] = m.column(first + r)[i];
  }
  Team::sync();
}

// The block on the diagonal: first what the rows below it add, then its own recurrence.
template <class Team> GP_ROUTINE void solve_corner(Factor f, Slopes m, int first, int n) {
  const int last = at_most(first + factor_panel, n);
  if (last < n) subtract_below<Team>(f, m, first, n);
  Team::sync();
  for (int j = last - 1; j >= first; --j) {
    const double* factor = f.column(j);
    auto solve = [&](int i) {
      double entry = m.column(j)[i];
      for (int k = j + 1; k < last; ++k) entry -= m.column(i)[k] * factor[k];
      m.column(j)[i] = m.column(i)[j] = entry / factor[j];
    };
    GP_SHARE(i, j + 1, last, 1) solve(i);
    Team::sync();
    if (Team::rank() == 0) solve(j);
    Team::sync();
  }
}

// The panels that start between `from` and `to`, which are multiples of the panel.
template <class Team> GP_INLINE void solve_panels(Factor f, Slopes m, int n, int from, int to) {
  constexpr int panel = factor_panel;
  for (int first = round_up(at_most(to, n), panel) - panel; first >= from; first -= panel) {
    solve_below<Team>(f, m, first, n, Portion{});
    solve_corner<Team>(f, m, first, n);
  }
}

// Writes the gradient in the covariance whole, or its products with changes of the source matrix.
template <class Team>
GP_ROUTINE void write_slopes(const Batch& batch, long long id, const Problem& p, Slopes m) {
  const int n = int(p.size);
  const int* order = batch.order + id * batch.width;
  if (batch.d_cov) {
    double* out = batch.d_cov + id * batch.width * batch.width;
    for (int j = 0; j < n; ++j)
      GP_SHARE(i, 0, n, 1) out[order[j] * batch.width + order[i]] = 0.5 * m.column(j)[i];
  }
  if (batch.n_directions == 0) return;
  double *site = m.site(), *row_sum = m.row_sum();
  GP_SHARE(i, 0, n, 1) site[i] = batch.index[id * batch.width + order[i]], row_sum[i] = 0;
  if (p.anchor >= 0)
    for (int j = 0; j < n; ++j)
      GP_SHARE(i, 0, n, 1) row_sum[i] += m.column(j)[i];
  Team::sync();
  for (int d = 0; d < batch.n_directions; ++d) {
    const double* change =
        batch.directions + (d * batch.n_matrices + p.matrix) * batch.side * batch.side;
    double sum = 0, other = 0;  // two chains, to hide the latency of the additions
    for (int j = 0; j < n; ++j) {
      const double *source = change + (long long)site[j] * batch.side, *column = m.column(j);
      GP_SHARE(i, j + 1, n, 2) {
        sum += column[i] * source[int(site[i])];
        if (i + 1 < n) other += column[i + 1] * source[int(site[i + 1])];
      }
    }
    sum += other;
    GP_SHARE(i, 0, n, 1) {
      const long long s = (long long)site[i];
      sum += 0.5 * m.column(i)[i] * change[s * batch.side + s];
      if (p.anchor >= 0) sum -= row_sum[i] * change[p.anchor * batch.side + s];
    }
    sum = Team::reduce(sum, Sum());
    if (Team::rank() == 0)
      batch.d_directions[id * batch.n_directions + d] = p.anchor < 0 ? sum : -sum;
  }
}

}  // namespace GP_NAMESPACE

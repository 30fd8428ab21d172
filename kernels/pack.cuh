// From the finished factor to what the integrand reads.
#pragma once
#include "layout.cuh"

namespace GP_NAMESPACE {

// Row i over this has a coefficient of 1 on its lead.
GP_INLINE double row_scale(Factor f, int i) {
  const double entry = f.column(int(f.lead()[i]))[i];
  return entry != 0 ? 1 / entry : 0;
}

// The log density of the given rows.
template <class Team>
GP_INLINE void write_density(const Batch& batch, long long id, const Problem& p, Factor f) {
  double sum = 0;
  GP_SHARE(j, 0, int(p.given), 1)
    sum -= 0.5 * f.value()[j] * f.value()[j] + log(f.column(j)[j]) + 0.9189385332046727;
  sum = Team::reduce(sum, Sum());
  if (Team::rank() == 0) batch.log_density[id] = sum;
}

// Scales each free row to a unit diagonal, and writes its limits.
template <class Team, class T>
GP_ROUTINE void pack_rows(const Batch& batch, long long id, const Problem& p, Factor f,
                          Packed<T> out) {
  const int given = int(p.given), n = int(p.size) - given;
  double* scales = f.expected() + given;  // no longer needed for its own purpose
  GP_SHARE(i, 0, out.rows, 1) {
    double lower = 0, upper = 0, width = 0;
    if (i < n) {
      const int row = given + i;
      const double scale = scales[i] = row_scale(f, row);
      lower = (f.lower()[row] - f.mean()[row]) * scale;
      upper = (f.upper()[row] - f.mean()[row]) * scale;
      width = (f.upper()[row] - f.lower()[row]) * fabs(scale);
    }
    out.lower()[i] = T(lower < upper ? lower : upper);
    out.upper()[i] = T(lower < upper ? upper : lower);
    out.width()[i] = T(width);
    out.tilt()[i] = T(batch.tilt && i < n ? batch.tilt[id * batch.width + i] : 0);
    out.waits()[i] = T(i + 1 < n && f.lead()[given + i + 1] == f.lead()[given + i]);
  }
  Team::sync();
}

// Rows with one lead share one draw, made at the last of them. So the lead's column moves there.
template <class Team, class T>
GP_ROUTINE void pack_factor(const Batch& batch, const Problem& p, Factor f, Packed<T> out,
                            Portion portion) {
  constexpr int panel = Packed<T>::panel;
  const int given = int(p.given), n = int(p.size) - given;
  const double* scales = f.expected() + given;
  const bool gradient = batch.d_upper != nullptr;
  GP_DEAL(first, 0, n, panel, portion) {
    T* rows = out.row_panel(first);
    const int count = at_most(panel, n - first);
    GP_SHARE(k, 0, first + panel, 1) {
      const bool used = k < n && out.waits()[k] == 0;
      const double* column = f.column(used ? int(f.lead()[given + k]) : 0) + given + first;
      if (used && k < first && count == panel) {
        GP_UNROLL
        for (int r = 0; r < panel; ++r) rows[k * panel + r] = T(column[r] * scales[first + r]);
      } else {
        for (int r = 0; r < panel; ++r)
          rows[k * panel + r] =
              T(used && r < count && k < first + r ? column[r] * scales[first + r] : 0);
      }
    }
    if (!gradient) continue;
    T* columns = out.column_panel(first);
    GP_SHARE(k, first, n, 1) {
      GP_UNROLL
      for (int r = 0; r < panel; ++r)
        columns[k * panel + r] =
            T(first + r < k ? f.column(given + first + r)[given + k] * scales[k] : 0);
    }
  }
  Team::sync();
}

// The standardised problem as a plain array: the transposed factor with a unit diagonal, then a
// row of lower limits and a row of upper limits. The array arrives filled with zeros.
template <class Team>
GP_ROUTINE void write_standard(const Batch& batch, long long id, const Problem& p, Factor f,
                               Portion portion) {
  const int given = int(p.given), n = int(p.size) - given;
  double* out = batch.standard + id * (batch.width + 2) * batch.width;
  GP_SPREAD(i, 0, n, 1, portion) {
    const int row = given + i;
    const double scale = row_scale(f, row);
    for (int k = 0; k <= i; ++k) out[k * batch.width + i] = f.column(given + k)[row] * scale;
    out[batch.width * batch.width + i] = (f.lower()[row] - f.mean()[row]) * scale;
    out[(batch.width + 1) * batch.width + i] = (f.upper()[row] - f.mean()[row]) * scale;
  }
}

}  // namespace GP_NAMESPACE

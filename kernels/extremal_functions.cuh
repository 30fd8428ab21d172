// Exact max-stable fields, with a team on each. gpu_pot/simulation/max_stable.py has the same
// method for arrays, and explains it. Both draw the same numbers, as gpu_pot/backends/hashing.py
// keys them.
#pragma once
#include "job.cuh"
#include "normal.cuh"

// `ExtremalKernel` in gpu_pot/backends/extremal.py describes the fields up to `power`. The ceiling
// has a row for each field, or with a step of 0 one row for all. The floor may be null.
#define GP_EXTREMAL_FIELDS(X)   \
  X(const double*, factor)      \
  X(const double*, centre)      \
  X(const double*, slope)       \
  X(const int*, near)           \
  X(const double*, near_factor) \
  X(const double*, kriging)     \
  X(const double*, radii)       \
  X(double, scale)              \
  X(double, power)              \
  X(const double*, ceiling)     \
  X(const double*, floor)       \
  X(double*, logs)              \
  X(long long, size)            \
  X(long long, ceiling_step)    \
  X(long long, first_key)

namespace GP_NAMESPACE {

GP_JOB(Extremal, GP_EXTREMAL_FIELDS)

// One proposed function's random numbers.
struct Proposal {
  static constexpr int near_sites = 8;  // they take the first normals, and the radius the next
  static constexpr int first_of_field = 16;
  unsigned long long word;

  GP_INLINE double exponential() const { return -log((double(word >> 12) + 0.5) * 0x1p-52); }

  template <class V> GP_INLINE V normals(int first) const {
    const unsigned long long keys = mix(word);
    const V u = V::uniform(unsigned(keys) + golden * first, golden, Hashed{unsigned(keys >> 32)});
    const V size = tail_quantile(greater(-binary_log(lesser(u, 1 - u)), 1));
    return if_less(u, 0.5, -size, size);
  }
};

template <class Team> class ExtremalField {
  typedef ProductLanes<double> V;
  static constexpr int near_sites = Proposal::near_sites;

  const Extremal& job;
  const int size, stride;
  // The scratch space has two padded rows, and two short ones.
  double *const logs, *const normals, *const values, *const near_normals, *const at_near;
  const double* const ceiling;

  // The log of a function over its height, where `shrunk` is its residual over its radius.
  template <class Real> GP_INLINE Real to_log(Real centre, Real shrunk) const {
    const Real root = centre + job.scale * shrunk;
    if (job.power == 0) return root;
    return if_less(0, root, job.power * ln_2 * binary_log(greater(root, 1e-300)), -infinity());
  }

  // Draws the residual at the nearest earlier sites, and says whether it stays below the field.
  GP_INLINE bool survives_nearby(int k, Proposal proposal, double log_height,
                                 double& shrinkage) const {
    typedef LanesOf<double, 1> One;
    Team::sync();
    GP_SHARE(a, 0, near_sites + (job.radii != nullptr), V::width)
      proposal.normals<V>(a).store(near_normals + a);
    Team::sync();
    shrinkage = job.radii ? exp2(-log2_radius(job.radii, near_normals[near_sites])) : 1;
    double margin = 1;
    GP_SHARE(a, 0, at_most(k, near_sites), 1) {
      const double* row = job.near_factor + (k * near_sites + a) * near_sites;
      double residual = 0;
      for (int b = 0; b <= a; ++b) residual += row[b] * near_normals[b];
      at_near[a] = residual;
      const int j = job.near[k * near_sites + a];
      const One log = to_log<One>(job.centre[k * stride + j], residual * shrinkage);
      if (!(log_height + log.lane(0) < logs[j])) margin = 0;
    }
    return Team::reduce(margin, Least()) > 0;
  }

  // Draws the Gaussian field into `values`.
  GP_INLINE void draw_field(Proposal proposal) const {
    GP_SHARE(i, 0, stride, V::width)
      proposal.normals<V>(Proposal::first_of_field + i).store(normals + i);
    Team::sync();
    GP_SHARE(i, 0, stride, V::width) {
      // The factor is in strips of `row_unit` columns, so that a CPU reads each from end to end.
      const double* strip = job.factor + (i - i % row_unit) * stride + i % row_unit;
      V even = 0, odd = 0;
      for (int k = 0; k < round_up(i + V::width, 2); k += 2) {
        even += normals[k] * V::load(strip + k * row_unit);
        odd += normals[k + 1] * V::load(strip + (k + 1) * row_unit);
      }
      (even + odd).store(values + i);
    }
    Team::sync();
  }

  // Completes the function through those near values, and keeps it if nothing rules it out.
  GP_INLINE bool keeps(int k, Proposal proposal, double log_height, double shrinkage) const {
    draw_field(proposal);
    const double *slope = job.slope + k * stride, at_k = values[k];
    const int known = at_most(k, near_sites);
    GP_SHARE(a, 0, known, 1) {
      const int j = job.near[k * near_sites + a];
      at_near[a] -= values[j] - slope[j] * at_k;
    }
    Team::sync();
    const double* kriging = job.kriging + (long long)k * near_sites * stride;
    GP_SHARE(i, 0, stride, V::width) {
      V residual = V::load(values + i) - V::load(slope + i) * at_k;
      for (int a = 0; a < known; ++a) residual += at_near[a] * V::load(kriging + a * stride + i);
      (log_height + to_log(V::load(job.centre + k * stride + i), residual * shrinkage))
          .store(values + i);
    }
    Team::sync();
    double margin = 1;
    GP_SHARE(j, 0, size, 1)
      if ((j < k && !(values[j] < logs[j])) || values[j] > ceiling[j]) margin = 0;
    if (Team::reduce(margin, Least()) == 0) return false;
    GP_SHARE(j, k, size, 1) logs[j] = values[j] > logs[j] ? values[j] : logs[j];
    return true;
  }

 public:
  GP_INLINE ExtremalField(const Extremal& job, long long row, double* scratch)
      : job(job),
        size(int(job.size)),
        stride(round_up(size, row_unit)),
        logs(job.logs + row * job.size),
        normals(scratch),
        values(normals + stride),
        near_normals(values + stride),
        at_near(near_normals + row_unit),
        ceiling(job.ceiling + row * job.ceiling_step) {}

  // Raises the field by the highest function at site k that no earlier site has seen.
  GP_INLINE void add_site(int k, unsigned long long key) const {
    const double last_arrival = exp(-logs[k]);
    double arrival = 0, shrinkage;
    for (unsigned attempt = 0;; ++attempt) {
      const Proposal proposal{mix(key + ((unsigned long long)k << 32) + attempt)};
      arrival += proposal.exponential();
      if (!(arrival < last_arrival)) break;
      const double log_height = -log(arrival);
      if (!survives_nearby(k, proposal, log_height, shrinkage)) continue;
      if (keeps(k, proposal, log_height, shrinkage)) break;
    }
    Team::sync();
  }
};

template <class Team>
GP_ROUTINE void complete_fields(const Extremal& job, long long row, double* scratch) {
  const ExtremalField<Team> field(job, row, scratch);
  const unsigned long long key = mix(job.first_key + (unsigned long long)row);
  double* logs = job.logs + row * job.size;
  for (int k = 0; k < job.size; ++k) {
    field.add_site(k, key);
    if (job.floor && logs[k] < job.floor[row * job.size + k]) {
      Team::sync();
      GP_SHARE(j, 0, int(job.size), 1) logs[j] = infinity();
      return;
    }
  }
}

}  // namespace GP_NAMESPACE

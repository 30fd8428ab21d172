// The spectral likelihood and the gradient score under Vecchia's approximation, with their
// gradients. gpu_pot/estimators has the same formulas for arrays. One lane is one event.
#pragma once
#include "job.cuh"

// gpu_pot/estimators/precisions/compiled.py describes the layout. Arrays of values are (bundles,
// sites, 8), for bundles of 8 events. A row is one law for the events of a bundle that `served`
// marks. An item is a row of `spans`: a bundle, and a range of rows or of sites.
#define GP_VECCHIA_FIELDS(X)      \
  X(const double*, laws)          \
  X(const int*, sets)             \
  X(const long long*, spans)      \
  X(const int*, law_of_row)       \
  X(const unsigned char*, served) \
  X(const double*, flags)         \
  X(const double*, y)             \
  X(const double*, event_numbers) \
  X(const double*, square)        \
  X(const double*, cross)         \
  X(double*, product)             \
  X(double*, losses)              \
  X(double*, gradients)           \
  X(long long, size)              \
  X(long long, all_sets)          \
  X(long long, sites)             \
  X(long long, square_sites)      \
  X(long long, parameters)        \
  X(double, offset_share)

namespace GP_NAMESPACE {

GP_JOB(Vecchia, GP_VECCHIA_FIELDS)

// One thread's view of an item. It keeps to the same events throughout.
template <class Team> struct Bundle {
  static constexpr int events = 8;
  typedef LanesOf<double, Team::size == 1 ? events / Register<double>::lanes : 1> V;
  static constexpr int across = events / V::width;  // threads on one row

  const Vecchia& job;
  const long long number, from, to;
  const int lane, size;

  GP_INLINE Bundle(const Vecchia& job, long long item)
      : job(job),
        number(job.spans[3 * item]),
        from(job.spans[3 * item + 1] + Team::rank() / across),
        to(job.spans[3 * item + 2]),
        lane(Team::rank() % across),
        size(int(job.size)) {}

  static constexpr int step = Team::size / across;  // between this thread's rows

  template <class T> GP_INLINE T* at(T* values, long long site) const {
    return values + (number * job.sites + site) * events + lane;
  }
  GP_INLINE V own(const double* by_event) const {
    return V::load(by_event + number * events + lane);
  }
  // With one site, every site has the same squared weight.
  GP_INLINE V square(int site) const {
    const long long place = job.square_sites == 1 ? number : number * job.sites + site;
    return V::load(job.square + place * events + lane);
  }
  GP_INLINE void add_losses(V losses) const {
    Team::add(job.losses + number * events + lane, losses);
  }
};

// A row of the sparse factor B.
template <class Team> struct SparseRow {
  typedef typename Bundle<Team>::V V;
  const Bundle<Team>& bundle;
  const int* sites;
  const double* law;
  V served, precision;

  GP_INLINE SparseRow(const Bundle<Team>& bundle, long long row) : bundle(bundle) {
    const Vecchia& job = bundle.job;
    sites = job.sets + (long long)job.law_of_row[row] * bundle.size;
    law = job.laws + (long long)job.law_of_row[row] * (bundle.size + 2);
    served = V::load(job.flags + job.served[row] * bundle.events + bundle.lane);
    precision = served * (1 / variance());
  }
  GP_INLINE double offset() const { return law[bundle.size]; }
  GP_INLINE double variance() const { return law[bundle.size + 1]; }
  GP_INLINE V value(const double* values, int j) const {
    return V::load(bundle.at(values, sites[j]));
  }

  // Two chains, to hide the latency of the additions.
  template <class Term> GP_INLINE V sum(Term term) const {
    V even = 0, odd = 0;
    int j = 0;
    for (; j + 1 < bundle.size; j += 2) even += term(j), odd += term(j + 1);
    return j < bundle.size ? even + odd + term(j) : even + odd;
  }
  GP_INLINE V times(const double* values) const {
    return sum([&](int j) { return law[j] * value(values, j); });
  }
  GP_INLINE V squares() const {
    return sum([&](int j) { return law[j] * law[j] * bundle.square(sites[j]); });
  }
};

// Sums of the chain rule, for two parameters at a time.
template <class Team> struct Gradient {
  typedef typename Bundle<Team>::V V;
  const Vecchia& job;
  const int first;
  V sums[2];

  GP_INLINE Gradient(const Vecchia& job, int first) : job(job), first(first) { clear(sums); }

  // d_weight(j) is the derivative of the losses in weight j of the row.
  template <class Slope>
  GP_INLINE void add(const SparseRow<Team>& row, Slope d_weight, V d_offset, V d_variance) {
    const int size = row.bundle.size;
    const long long spacing = job.all_sets * (size + 2);
    const double* one = row.law + (first + 1) * spacing;
    const double* other = first + 1 < job.parameters ? one + spacing : one;
    V own = one[size] * d_offset + one[size + 1] * d_variance;
    V next = other[size] * d_offset + other[size + 1] * d_variance;
    for (int j = 1; j < size; ++j) {  // the site's own weight is always 1
      const V slope = d_weight(j);
      own += one[j] * slope, next += other[j] * slope;
    }
    sums[0] += own, sums[1] += next;
  }

  GP_INLINE void write(long long item) const {
    GP_UNROLL
    for (int p = 0; p < 2; ++p) {
      const double sum = reduce<Team>(sums[p], Sum());
      if (Team::rank() == 0 && first + p < job.parameters)
        job.gradients[item * job.parameters + first + p] = sum;
    }
  }
};

// Adds each row's normal deviance, over 2, to the losses. `event_numbers` are the events' weights.
template <class Team> GP_ROUTINE void spectral_rows(const Vecchia& job, long long item, double*) {
  typedef typename Bundle<Team>::V V;
  const Bundle<Team> bundle(job, item);
  const V weight = bundle.own(job.event_numbers);
  for (int first = 0; first == 0 || first < job.parameters; first += 2) {
    Gradient<Team> gradient(job, first);
    V deviance = 0;
    for (long long r = bundle.from; r < bundle.to; r += bundle.step) {
      const SparseRow<Team> row(bundle, r);
      const V error = row.times(job.y) + row.offset(), scaled = error * row.precision;
      deviance += error * scaled + row.served * log(6.283185307179586 * row.variance());
      if (job.parameters == 0) continue;
      const V d_error = scaled * weight;
      const V d_variance = 0.5 * weight * (row.precision - scaled * scaled);
      gradient.add(row, [&](int j) { return d_error * row.value(job.y, j); }, d_error, d_variance);
    }
    if (first == 0) bundle.add_losses(0.5 * weight * deviance);
    gradient.write(item);
  }
}

// Adds B' inv(V) (B y + offset_share * offset) to `product`. For the events' values, that is T z.
// With squared weights, it also adds the score's term in the diagonal of T to the losses.
template <class Team> GP_ROUTINE void project_rows(const Vecchia& job, long long item, double*) {
  typedef typename Bundle<Team>::V V;
  const Bundle<Team> bundle(job, item);
  V on_diagonal = 0;
  for (long long r = bundle.from; r < bundle.to; r += bundle.step) {
    const SparseRow<Team> row(bundle, r);
    const V scaled = (row.times(job.y) + job.offset_share * row.offset()) * row.precision;
    for (int j = 0; j < bundle.size; ++j)
      Team::add(bundle.at(job.product, row.sites[j]), row.law[j] * scaled);
    if (job.square) on_diagonal += row.precision * row.squares();
  }
  if (job.square) bundle.add_losses(-on_diagonal);
}

// Adds the rest of the score to the losses, and replaces T z by their derivative in it.
// `event_numbers` are the events' sites k.
template <class Team> GP_ROUTINE void score_sites(const Vecchia& job, long long item, double*) {
  typedef typename Bundle<Team>::V V;
  const Bundle<Team> bundle(job, item);
  const V k = bundle.own(job.event_numbers);
  V losses = 0;
  for (long long site = bundle.from; site < bundle.to; site += bundle.step) {
    double* product = bundle.at(job.product, site);
    const V g = if_less(magnitude(k - double(site)), 0.5, V(-2), -1) - V::load(product);
    const V square = bundle.square(int(site)), cross = V::load(bundle.at(job.cross, site));
    losses += g * (cross + square * (0.5 * g - 1));
    (square * (1 - g) - cross).store(product);
  }
  bundle.add_losses(losses);
}

template <class Team> GP_ROUTINE void score_gradient(const Vecchia& job, long long item, double*) {
  typedef typename Bundle<Team>::V V;
  const Bundle<Team> bundle(job, item);
  for (int first = 0; first < job.parameters; first += 2) {
    Gradient<Team> gradient(job, first);
    for (long long r = bundle.from; r < bundle.to; r += bundle.step) {
      const SparseRow<Team> row(bundle, r);
      const V scaled = (row.times(job.y) + row.offset()) * row.precision;
      const V d_error = row.times(job.product) * row.precision;
      const V d_variance = row.squares() * row.precision * row.precision - d_error * scaled;
      const V twice_precision = 2 * row.precision;
      auto d_weight = [&](int j) {
        return scaled * row.value(job.product, j) + d_error * row.value(job.y, j) -
               twice_precision * row.law[j] * bundle.square(row.sites[j]);
      };
      gradient.add(row, d_weight, d_error, d_variance);
    }
    gradient.write(item);
  }
}

}  // namespace GP_NAMESPACE

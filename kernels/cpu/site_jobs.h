// Work on the sites that Vecchia's approximation does once, and in sequence.
#pragma once
#include "../job.cuh"

// `sites` (count, coordinates) is in the order of a k-d tree, so that a range of it lies close
// together. `order` arrives with its first site. The scratch space has count (2 + coordinates) + 64
// (1 + 2 coordinates) numbers.
#define GP_ORDERING_FIELDS(X) \
  X(const double*, sites)     \
  X(long long*, order)        \
  X(long long, count)         \
  X(long long, coordinates)

// Numbers the distinct pairs of sites within `sets`, as kriging.cuh reads them. It writes each
// pair's two sites to `ends`, and their number to `pair_count`. The scratch space has 2^18 numbers.
#define GP_NUMBERING_FIELDS(X) \
  X(const int*, sets)          \
  X(long long*, first_pair)    \
  X(unsigned short*, offsets)  \
  X(int*, ends)                \
  X(long long*, pair_count)    \
  X(long long, count)          \
  X(long long, size)

namespace GP_NAMESPACE {

GP_JOB(Ordering, GP_ORDERING_FIELDS)
GP_JOB(Numbering, GP_NUMBERING_FIELDS)

// Halves the sites again and again. Each range knows its bounding box, and the greatest distance of
// any of its sites from those chosen so far.
class FarthestSites {
  static constexpr int leaf = 16;
  struct Range {
    long long node, from, to;
    bool is_leaf() const { return to - from <= leaf; }
    Range left() const { return {2 * node, from, (from + to) / 2}; }
    Range right() const { return {2 * node + 1, (from + to) / 2, to}; }
  };

  const double* const sites;
  const int k;
  double *const distance, *const nodes;

  double& greatest(Range r) const { return nodes[r.node * (1 + 2 * k)]; }
  double* low(Range r) const { return &greatest(r) + 1; }
  double* high(Range r) const { return low(r) + k; }

  void build(Range r) {
    greatest(r) = infinity();
    for (int c = 0; c < k; ++c) low(r)[c] = infinity(), high(r)[c] = -infinity();
    for (long long i = r.from; i < r.to; ++i) {
      distance[i] = infinity();
      for (int c = 0; c < k; ++c) {
        const double x = sites[i * k + c];
        if (x < low(r)[c]) low(r)[c] = x;
        if (x > high(r)[c]) high(r)[c] = x;
      }
    }
    if (!r.is_leaf()) build(r.left()), build(r.right());
  }

  double between(const double* one, const double* other) const {
    double sum = 0;
    for (int c = 0; c < k; ++c) {
      // A fused multiply-add would break the ties of a grid, and differently on each processor.
      const volatile double square = (one[c] - other[c]) * (one[c] - other[c]);
      sum += square;
    }
    return sqrt(sum);
  }

  void update(Range r, long long chosen) {
    const double* site = sites + chosen * k;
    double gap = 0, most = -1;
    for (int c = 0; c < k; ++c) {
      const double outside = fmax(fmax(low(r)[c] - site[c], site[c] - high(r)[c]), 0);
      gap += outside * outside;
    }
    if (gap > greatest(r) * greatest(r) * (1 + 1e-12)) return;
    if (r.is_leaf()) {
      for (long long i = r.from; i < r.to; ++i) {
        const double own = i == chosen ? -1 : between(sites + i * k, site);
        distance[i] = own < distance[i] ? own : distance[i];
        most = distance[i] > most ? distance[i] : most;
      }
    } else {
      update(r.left(), chosen), update(r.right(), chosen);
      most = greatest(r.left()) > greatest(r.right()) ? greatest(r.left()) : greatest(r.right());
    }
    greatest(r) = most;
  }

 public:
  const Range all;

  FarthestSites(const Ordering& job, double* scratch)
      : sites(job.sites),
        k(int(job.coordinates)),
        distance(scratch),
        nodes(scratch + job.count),
        all{1, 0, job.count} {
    build(all);
  }

  // Counts a site as chosen, and gives the farthest that is left. A tie goes to the first.
  long long after(long long chosen) {
    update(all, chosen);
    Range r = all;
    while (!r.is_leaf()) r = greatest(r.left()) >= greatest(r.right()) ? r.left() : r.right();
    long long farthest = r.from;
    for (long long i = r.from; i < r.to; ++i)
      if (distance[i] > distance[farthest]) farthest = i;
    return farthest;
  }
};

template <class Team> void order_sites(const Ordering& job, long long, double* scratch) {
  FarthestSites sites(job, scratch);
  for (long long i = 1; i < job.count; ++i) job.order[i] = sites.after(job.order[i - 1]);
}

// Consecutive sets share a hash table of pairs, for as long as 16 bits can tell those apart.
template <class Team> void number_pairs(const Numbering& job, long long, double* scratch) {
  constexpr int bits = 17, places = 1 << bits, most = 1 << 16;
  constexpr unsigned long long unused = ~0ull;
  auto* keys = reinterpret_cast<unsigned long long*>(scratch);
  auto* numbers = reinterpret_cast<unsigned short*>(scratch + places);
  const int size = int(job.size), pairs = size * (size - 1) / 2;
  long long first = 0, total = 0;
  unsigned short* offset = job.offsets;
  for (long long s = 0; s < job.count; ++s) {
    if (s == 0 || total - first + pairs > most) {
      for (int at = 0; at < places; ++at) keys[at] = unused;
      first = total;
    }
    job.first_pair[s] = first;
    const int* sites = job.sets + s * size;
    for (int i = 0; i < size; ++i) {
      for (int j = i + 1; j < size; ++j) {
        // A variogram is never asked about a site and itself. No weight falls on such a pair.
        const int other = sites[i] == sites[j] ? sites[1] : sites[j];
        const int low = at_most(sites[i], other), high = sites[i] ^ other ^ low;
        const unsigned long long key = (unsigned long long)high << 32 | unsigned(low);
        int at = int(key * 0x9E3779B97F4A7C15ull >> (64 - bits));
        while (keys[at] != key && keys[at] != unused) at = (at + 1) % places;
        if (keys[at] == unused) {
          keys[at] = key, numbers[at] = (unsigned short)(total - first);
          job.ends[2 * total] = low, job.ends[2 * total + 1] = high;
          ++total;
        }
        *offset++ = numbers[at];
      }
    }
  }
  *job.pair_count = total;
}

}  // namespace GP_NAMESPACE

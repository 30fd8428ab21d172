// Exact Brown-Resnick max-stable fields by extremal functions, one field at a time.
// Unlike in extremal_functions.cuh, a function is evaluated at a site only when the field gets
// there. So a field that is given up costs little, as most are when rare events are drawn.
#pragma once
#include "../normal.cuh"
#include "engine.h"

namespace GP_NAMESPACE {

// One field's own stream of random numbers, by SplitMix64.
class Stream {
  typedef Lanes<float, 0, 1, 2, 3> V;
  static constexpr int pool_size = 128;

  unsigned long long counter;
  float pool[pool_size];
  int used = pool_size;

  // Each word gives two signed tail chances, which the normal quantile turns into draws.
  void refill() {
    unsigned long long words[pool_size / 2];
    for (int i = 0; i < pool_size / 2; ++i) words[i] = mix(counter + i);
    counter += pool_size / 2;
    int halves[pool_size];
    __builtin_memcpy(halves, words, sizeof halves);
    for (int i = 0; i < pool_size; ++i) pool[i] = float(halves[i] | 1) * 0x1p-32f;
    for (int i = 0; i < pool_size; i += V::width) {
      const V chance = V::load(pool + i);
      const V size = tail_quantile(greater(-binary_log(magnitude(chance)), 1));
      if_less(chance, 0, -size, size).store(pool + i);
    }
    used = 0;
  }

 public:
  explicit Stream(unsigned long long key) : counter(mix(key + 1)) {}

  GP_INLINE double exponential() { return -log((double(mix(counter++) >> 12) + 0.5) * 0x1p-52); }

  GP_INLINE double normal() {
    if (used == pool_size) refill();
    return pool[used++];
  }

  void normals(double* to, int count) {
    while (count > 0) {
      if (used == pool_size) refill();
      const int some = count < pool_size - used ? count : pool_size - used;
      for (int i = 0; i < some; ++i) to[i] = pool[used + i];
      used += some;
      to += some;
      count -= some;
    }
  }
};

// Both arrays reach to a multiple of `near_count`, and one of them is zero beyond `length`.
GP_INLINE double dot(const double* a, const double* b, int length) {
  constexpr int lanes = Register<double>::lanes, registers = near_count / lanes;
  Doubles sums[registers] = {};
  for (int i = 0; i < length; i += near_count) {
    GP_UNROLL
    for (int r = 0; r < registers; ++r)
      sums[r] += register_load(a + i + r * lanes) * register_load(b + i + r * lanes);
  }
  for (int r = 1; r < registers; ++r) sums[0] += sums[r];
  double total = 0;
  for (int lane = 0; lane < lanes; ++lane) total += sums[0][lane];
  return total;
}

class MaxStableField {
  // A function peaks at `site`. Its row of the scratch space holds its independent normals, and
  // then the corrections by which it takes the values that were first drawn at the near sites.
  struct Function {
    double* normals;
    double offset;
    int site;
  };

  const Fields& job;
  const int size, stride;
  Stream stream;
  double* logs;
  Function kept[most_field_sites + 2];
  int kept_count = 0;

  GP_INLINE double gaussian(const Function& f, int j) const {
    return dot(job.factor + j * stride, f.normals, j + 1);
  }

  GP_INLINE double value(const Function& f, int j) const {
    const long long pair = (long long)f.site * size + j;
    const double correction = dot(job.kriging + pair * near_count, f.normals + stride, near_count);
    return f.offset + gaussian(f, j) + correction - job.semivariogram[pair];
  }

  // Draws a function through this height at site k, with these residuals at `known` near sites.
  Function draw(int k, double log_height, const double* at_near, int known) {
    Function f{job.scratch + (long long)kept_count * (stride + near_count), 0, k};
    stream.normals(f.normals, stride);
    const double at_k = gaussian(f, k);
    f.offset = log_height - at_k;
    const long long* near = job.near + k * near_count;
    for (int a = 0; a < near_count; ++a)
      f.normals[stride + a] = a < known ? at_near[a] - (gaussian(f, int(near[a])) - at_k) : 0;
    return f;
  }

  // Draws the residual at the near sites in turn, for as long as it stays below the field.
  bool survives_nearby(int k, double log_height, double* at_near, int known) {
    double normals[near_count];
    for (int a = 0; a < known; ++a) {
      normals[a] = stream.normal();
      const double* row = job.near_factor + (k * near_count + a) * near_count;
      at_near[a] = 0;
      for (int b = 0; b <= a; ++b) at_near[a] += row[b] * normals[b];
      const long long j = job.near[k * near_count + a];
      if (log_height + at_near[a] - job.semivariogram[k * size + j] >= logs[j]) return false;
    }
    return true;
  }

  bool stays_below(const Function& f, int lead, double at_lead) const {
    if (lead > f.site && value(f, lead) > at_lead) return false;
    for (int j = 0; j < f.site; ++j)
      if (value(f, j) >= logs[j]) return false;
    return true;
  }

  // Raises site k by the highest function that no earlier site has seen.
  void add_site(int k, int lead, double at_lead) {
    const int known = k < near_count ? k : near_count;
    const double last_arrival = exp(-logs[k]);
    double at_near[near_count];
    for (double arrival = 0; (arrival += stream.exponential()) < last_arrival;) {
      const double log_height = -log(arrival);
      if (!survives_nearby(k, log_height, at_near, known)) continue;
      const Function f = draw(k, log_height, at_near, known);
      if (!stays_below(f, lead, at_lead)) continue;
      kept[kept_count++] = f;
      logs[k] = log_height;
      return;
    }
  }

 public:
  MaxStableField(const Fields& job, long long row)
      : job(job),
        size(int(job.size)),
        stride(int(job.stride)),
        stream(job.first_key + row),
        logs(job.logs + row * job.size) {}

  // False if the field is under the floor at a site before the lead. A negative lead is none.
  bool fill(int lead, double at_lead) {
    if (lead >= 0) {
      const Function through_lead = draw(lead, at_lead, nullptr, 0);
      kept[kept_count++] = through_lead;
    }
    for (int k = 0; k < size; ++k) {
      if (k == lead) {
        logs[k] = at_lead;
        continue;
      }
      logs[k] = -INFINITY;
      for (int i = 0; i < kept_count; ++i) {
        const double here = value(kept[i], k);
        if (here > logs[k]) logs[k] = here;
      }
      add_site(k, lead, at_lead);
      if (k < lead && logs[k] < job.floor) return false;
    }
    return true;
  }
};

void draw_fields(const Fields& job) {
  for (long long row = 0; row < job.count; ++row)
    if (!MaxStableField(job, row).fill(int(job.leads[row]), job.at_leads[row]))
      job.logs[row * job.size] = INFINITY;
}

}  // namespace GP_NAMESPACE

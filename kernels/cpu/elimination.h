// The incomplete elimination of gpu_pot/backends/elimination.py, which explains it.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

struct Elimination {
  const int* neighbours;
  const double *prior_weights, *prior_variance;
  double *weights, *precision, *solution;  // the last two start as the terms added, and the right side
  long long size, width;
  int is_safe;
};

inline void eliminate(const Elimination& e) {
  const long long m = e.width;
  // Until its turn comes, a row of `weights` gathers the off-diagonal precision of later rows.
  std::fill_n(e.weights, e.size * m, 0.0);
  // Where each coordinate stands among the present row's neighbours. Place m holds zeros.
  std::vector<int> place(e.size, int(m));
  std::vector<double> prior(m + 1), coupling(m + 1), kept(m + 1);

  for (long long j = e.size - 1; j >= 0; --j) {
    const int* near = e.neighbours + j * m;
    const long long count = std::min(j, m);
    double* row = e.weights + j * m;
    const double own = 1 / e.prior_variance[j];
    const double precision = e.precision[j] = own + std::max(e.precision[j], 0.0);
    double prior_sum = 0, coupling_sum = 0;
    for (long long a = 0; a < count; ++a) {
      place[near[a]] = int(a);
      prior[a] = e.prior_weights[j * m + a];
      coupling[a] = prior[a] * own - row[a];
      row[a] = coupling[a] / precision;
      prior_sum += prior[a], coupling_sum += coupling[a], kept[a] = 0;
    }
    for (long long a = 0; a < count; ++a) {
      const long long parent = near[a];
      const double from_prior = prior[a] * own, from_row = row[a];
      auto left_with = [&](long long b) { return from_prior * prior[b] - from_row * coupling[b]; };
      double to_diagonal = from_prior * prior_sum - from_row * coupling_sum;
      if (e.is_safe) {
        to_diagonal = left_with(a);
        for (long long b = 0; b < count; ++b) to_diagonal += b == a ? 0 : std::fabs(left_with(b));
      }
      for (long long k = 0; k < std::min(parent, m); ++k) {
        const int b = place[e.neighbours[parent * m + k]];
        const double left = left_with(b), counted = e.is_safe ? std::fabs(left) : left;
        e.weights[parent * m + k] += left, kept[b] += counted, to_diagonal -= counted;
      }
      e.precision[parent] += to_diagonal;
      e.solution[parent] += from_row * e.solution[j];
    }
    for (long long a = 0; a < count; ++a) e.precision[near[a]] -= kept[a];
    for (long long a = 0; a < count; ++a) place[near[a]] = int(m);
  }

  for (long long j = 0; j < e.size; ++j) {
    double sum = e.solution[j] / e.precision[j];
    for (long long a = 0; a < std::min(j, m); ++a)
      sum += e.weights[j * m + a] * e.solution[e.neighbours[j * m + a]];
    e.solution[j] = sum;
  }
}

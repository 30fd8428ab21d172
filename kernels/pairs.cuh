// The composite censored likelihood of pairs, with its gradient. Each law here is a class of
// gpu_pot/processes, which explains it. One thread takes one pair, or one event.
#pragma once
#include "job.cuh"
#include "normal.cuh"

// gpu_pot/estimators/censored/compiled_pairs.py describes these. `values` has a row for G at each
// distinct lag, and then one for its derivative in each parameter.
#define GP_PAIRS_FIELDS(X)      \
  X(const double*, values)      \
  X(const long long*, lag)      \
  X(const double*, thresholds)  \
  X(const double*, own_chances) \
  X(const double*, rule)        \
  X(const double*, count)       \
  X(const long long*, pair)     \
  X(const double*, levels)      \
  X(const unsigned char*, both) \
  X(const double*, constant)    \
  X(const double*, weight)      \
  X(double*, pair_losses)       \
  X(double*, event_losses)      \
  X(double*, gradients)         \
  X(long long, law)             \
  X(long long, lags)            \
  X(long long, parameters)      \
  X(long long, length)          \
  X(long long, item_length)

namespace GP_NAMESPACE {

GP_JOB(Pairs, GP_PAIRS_FIELDS)

// The log of a factor of the likelihood, and that log's derivative in G.
struct Term {
  double log, slope;
};

GP_INLINE double log_density(double w) { return -0.9189385332046727 - 0.5 * w * w; }
GP_INLINE double normal_cdf(double w) { return 0.5 * erfc(-0.7071067811865476 * w); }

GP_INLINE double log_cdf(double w) {
  if (w > 0) return log1p(-normal_cdf(-w));
  if (w > -30) return log(normal_cdf(w));
  const double q = 1 / (w * w);
  const double series = q * (-1 + q * (3 + q * (-15 + q * (105 + q * (-945 + q * 10395)))));
  return log_density(w) - log(-w) + log1p(series);
}

// Its levels are log values. The pair's own term is the exponent measure at its thresholds.
struct BrownResnickPair {
  static constexpr double share_of_pair = 1;  // of that term's loss, in each event's

  GP_INLINE static Term pair_loss(double g, const double* u, const double* chances, const double*) {
    const double s = sqrt(2 * g), w = (u[1] - u[0]) / s + s / 2;
    const double measure = normal_cdf(w) * chances[0] + normal_cdf(s - w) * chances[1];
    return {log(measure), exp(log_density(w)) * chances[0] / (measure * s)};
  }

  GP_INLINE static Term event(double g, double first, double second, bool both) {
    const double s = sqrt(2 * g), w = (second - first) / s + s / 2;
    if (both) return {log_density(w) - log(s), (-w * (1 - w / s) - 1 / s) / s};
    const double below = log_cdf(w);
    return {below, exp(log_density(w) - below) * (1 - w / s) / s};
  }
};

// For a model of every row, the pair's own term is the chance that neither site is above.
GP_INLINE Term quiet_loss(double both_above, double slope, const double* chances) {
  const double quiet = 1 - (chances[0] + chances[1]) + both_above;
  return {-log(quiet), -slope / quiet};
}

// Its levels are normal scores.
struct GaussianPair {
  static constexpr double share_of_pair = -1;  // an event replaces its row's quiet term

  // The rule is 32 Gauss-Legendre nodes, and then their weights.
  GP_INLINE static Term pair_loss(double g, const double* z, const double* chances,
                                  const double* rule) {
    const double rho = exp(-g), s = sqrt(-expm1(-2 * g)), w = (z[1] - rho * z[0]) / s;
    const double half_range = atan2(rho, s) / 2, gap = z[0] - z[1];
    double sum = 0;
    GP_NO_UNROLL
    for (int i = 0; i < 32; ++i) {
      const double angle = half_range * (1 + rule[i]);
      const double cosine = cos(angle);
      sum +=
          rule[32 + i] * exp(-gap * gap / (2 * cosine * cosine) - z[0] * z[1] / (1 + sin(angle)));
    }
    const double beyond_independence = half_range * sum * normal_peak * normal_peak;
    const double density = exp(log_density(z[0]) + log_density(w)) / s;
    const double both_above = normal_cdf(-z[0]) * normal_cdf(-z[1]) + beyond_independence;
    return quiet_loss(both_above, -rho * density, chances);
  }

  GP_INLINE static Term event(double g, double first, double second, bool both) {
    const double rho = exp(-g), s = sqrt(-expm1(-2 * g)), w = (second - rho * first) / s;
    const double d_w = rho * (first - rho * second) / (s * s * s);
    if (both) return {(second * second - w * w) / 2 - log(s), -w * d_w - rho * rho / (s * s)};
    const double below = log_cdf(w);
    return {below, exp(log_density(w) - below) * d_w};
  }
};

// Its levels are log values.
struct InvertedPair {
  static constexpr double share_of_pair = -1;

  GP_INLINE static Term pair_loss(double g, const double* y, const double* chances, const double*) {
    const double a = sqrt(2 * g), w1 = a / 2 + log(y[0] / y[1]) / a;
    const double both_above = exp(-y[0] * normal_cdf(w1) - y[1] * normal_cdf(a - w1));
    return quiet_loss(both_above, -both_above * y[0] * exp(log_density(w1)) / a, chances);
  }

  GP_INLINE static Term event(double g, double first, double second, bool both) {
    const double a = sqrt(2 * g), w1 = a / 2 + log(first / second) / a, w2 = a - w1;
    const double density1 = log_density(w1), cdf1 = log_cdf(w1), cdf2 = log_cdf(w2);
    if (both) {
      const double one = cdf1 + cdf2, other = density1 - log(a * second);
      const double log_b = fmax(one, other) + log1p(exp(-fabs(one - other)));
      const double share = exp(other - log_b);
      const double d_w1 = exp(density1 + cdf2 - log_b) - share * w1;
      const double d_w2 = exp(log_density(w2) + cdf1 - log_b);
      const double d_a = (d_w1 * w2 + d_w2 * w1 - share) / a - first * exp(density1);
      return {log_b - first * expm1(cdf1) - second * expm1(cdf2), d_a / a};
    }
    const double log_above1 = log_cdf(-w1), above1 = exp(log_above1);
    const double log_over_tail = above1 < 1e-9 ? 1 : -cdf1 / above1;
    const double log_d = cdf2 + log(second + (log_over_tail - first) * exp(log_above1 - cdf2));
    const double d = exp(log_d), log_chance = d < 1e-9 ? log_d : log(-expm1(-d));
    const double density = exp(density1 - cdf2), hazard = density * exp(-cdf1);
    return {log_chance, exp(cdf2 - d - log_chance) * (first * density - hazard * w2 / a) / a};
  }
};

// Calls work(law). The numbers are those of `PAIR_KERNELS` in gpu_pot/processes/censored_terms.py.
template <class Work> GP_INLINE void with_law(long long number, Work work) {
  if (number == 0) work(BrownResnickPair{});
  if (number == 1) work(GaussianPair{});
  if (number == 2) work(InvertedPair{});
}

// An item is a stretch of the pairs or of the events. slope_at(i) does the work on one of them, and
// gives the derivative of the objective in its G. lag_at(i) says which G that is.
template <class Team, class Slope, class Lag>
GP_INLINE void sum_gradient(const Pairs& job, long long item, double* slopes, Slope slope_at,
                            Lag lag_at) {
  const long long first = item * job.item_length, left = job.length - first;
  const int count = int(left < job.item_length ? left : job.item_length);
  GP_SHARE(i, 0, count, 1) slopes[i] = slope_at(first + i);
  for (int p = 0; p < job.parameters; ++p) {
    const double* change = job.values + (1 + p) * job.lags;
    double sum = 0;
    GP_SHARE(i, 0, count, 1) sum += slopes[i] * change[lag_at(first + i)];
    sum = Team::reduce(sum, Sum());
    if (Team::rank() == 0) job.gradients[item * job.parameters + p] = sum;
  }
}

template <class Team> GP_ROUTINE void pair_terms(const Pairs& job, long long item,
                                                 double* scratch) {
  auto lag_at = [&](long long pair) { return job.lag[pair]; };
  with_law(job.law, [&](auto law) {
    auto slope_at = [&](long long pair) {
      const double g = job.values[lag_at(pair)];
      const Term loss =
          law.pair_loss(g, job.thresholds + 2 * pair, job.own_chances + 2 * pair, job.rule);
      job.pair_losses[pair] = loss.log;
      return job.count[pair] * loss.slope;
    };
    sum_gradient<Team>(job, item, scratch, slope_at, lag_at);
  });
}

template <class Team> GP_ROUTINE void event_terms(const Pairs& job, long long item,
                                                  double* scratch) {
  auto lag_at = [&](long long event) { return job.lag[job.pair[event]]; };
  with_law(job.law, [&](auto law) {
    auto slope_at = [&](long long event) {
      const double* levels = job.levels + 2 * event;
      const Term term = law.event(job.values[lag_at(event)], levels[0], levels[1], job.both[event]);
      const double of_pair = law.share_of_pair * job.pair_losses[job.pair[event]];
      job.event_losses[event] = job.weight[event] * (job.constant[event] - term.log + of_pair);
      return -job.weight[event] * term.slope;
    };
    sum_gradient<Team>(job, item, scratch, slope_at, lag_at);
  });
}

}  // namespace GP_NAMESPACE

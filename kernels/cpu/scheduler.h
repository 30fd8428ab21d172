// Shares a batch among threads. Threads live for one call, so there is no pool for a fork to
// break. Sums are taken in an order that no thread count changes.
#pragma once
#include <algorithm>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <numeric>
#include <system_error>
#include <thread>
#include <vector>

#include "engine.h"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

// Denormals are slow, and the GPU flushes them too.
struct FlushDenormals {
#if defined(__SSE2__)
  const unsigned saved = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved); }
#else
  FlushDenormals() {}
#endif
};

class Buffer {
  std::unique_ptr<char[]> memory;

 public:
  void* reserve(long long bytes, bool zeroed) {
    memory.reset(zeroed ? new char[bytes + 64]() : new char[bytes + 64]);
    return memory.get() + (-reinterpret_cast<size_t>(memory.get()) & 63);
  }
};

// Calls work(rank) on that many threads, of which the caller is the first.
template <class Work> void in_parallel(int count, Work work) {
  std::vector<std::thread> threads;
  threads.reserve(count);
  try {
    for (int rank = 1; rank < count; ++rank)
      threads.emplace_back([&work, rank] {
        FlushDenormals flush;
        work(rank);
      });
  } catch (const std::system_error&) {  // out of threads: those that started take the rest
  }
  work(0);
  for (std::thread& thread : threads) thread.join();
}

// Tells the threads of a call whether a signal has stopped it.
class Watch {
  typedef std::chrono::steady_clock Clock;
  const std::function<bool()> interrupted;
  Clock::time_point next_poll = Clock::now() + std::chrono::milliseconds(50);

 public:
  std::atomic<bool> stopped{false};

  explicit Watch(std::function<bool()> interrupted) : interrupted(interrupted) {}

  // Only the calling thread may ask about signals.
  bool should_stop(int rank) {
    if (rank == 0 && !stopped && Clock::now() > next_poll) {
      stopped = interrupted();
      next_poll = Clock::now() + std::chrono::milliseconds(50);
    }
    return stopped;
  }
};

// Does every item of a job. False if it was interrupted.
inline bool share_items(const JobEntry& job, const void* fields, long long items,
                        long long scratch_each, int threads, std::function<bool()> interrupted) {
  FlushDenormals flush;
  Watch watch(interrupted);
  std::vector<Buffer> buffers(threads);
  std::vector<double*> scratch;
  for (Buffer& buffer : buffers)
    scratch.push_back(static_cast<double*>(buffer.reserve(8 * scratch_each, false)));
  std::atomic<long long> next{0};
  in_parallel(threads, [&](int rank) {
    for (long long item; !watch.should_stop(rank) && (item = next++) < items;)
      job.run(fields, item, scratch[rank]);
  });
  return !watch.stopped;
}

class Scheduler : Watch {
  static constexpr int run_tiles = 16;        // float32 sums stay this short
  static constexpr double thread_cost = 4e6;  // less work than this does not repay a thread

  struct Worker {
    Buffer buffers[6];
    Shared shared{};
    void *tile = nullptr, *sums = nullptr;
  };

  const Batch& batch;
  const Engine engine;
  const bool gradient;
  Needs most{};
  std::vector<Worker> workers;

  void equip(Worker& w, bool leads) {
    if (!w.tile) {
      w.tile = w.buffers[0].reserve(most.tile, true);
      w.sums = w.buffers[1].reserve(most.sums, false);
    }
    if (leads && !w.shared.factor) {
      w.shared.factor = static_cast<double*>(w.buffers[2].reserve(most.matrix, false));
      w.shared.slopes = static_cast<double*>(w.buffers[3].reserve(gradient * most.matrix, false));
      w.shared.tile_sums =
          static_cast<TileSums*>(w.buffers[4].reserve(sizeof(TileSums) * most.tiles, false));
      w.shared.packed = w.buffers[5].reserve(most.packed, false);
    }
  }

  // One problem, led by thread `leader`, with `count` threads on its tiles.
  void solve(long long id, int leader, int count) {
    const Shared& shared = workers[leader].shared;
    if (!engine.prepare(batch, id, shared)) return;
    const int tiles = int(engine.needs(batch, id).tiles);
    const int length = gradient ? run_tiles : count > 1 ? 2 : run_tiles;
    std::atomic<int> next{0}, folded{0};
    auto work = [&](int rank) {
      Worker& w = workers[leader + rank];
      for (int from; !should_stop(leader + rank) && (from = next.fetch_add(length)) < tiles;) {
        const int to = std::min(from + length, tiles);
        const double unit = engine.integrate(batch, id, shared, w.tile, w.sums, from, to);
        if (!gradient) continue;
        while (folded != from) std::this_thread::yield();
        engine.fold(batch, id, shared, w.sums, unit);
        folded = to;
      }
    };
    if (count > 1) in_parallel(count, work);
    else work(0);
    if (!stopped) engine.finish(batch, id, shared);
  }

 public:
  Scheduler(const Batch& batch, Engine engine, std::function<bool()> interrupted)
      : Watch(interrupted), batch(batch), engine(engine), gradient(batch.d_upper) {}

  // False if it was interrupted.
  bool run(long long problems, int threads) {
    FlushDenormals flush;
    std::vector<double> costs(problems);
    std::vector<long long> queue(problems), tiles(problems);
    for (long long id = 0; id < problems; ++id) {
      const Needs needs = engine.needs(batch, id);
      most = Needs{std::max(most.matrix, needs.matrix), std::max(most.packed, needs.packed),
                   std::max(most.tile, needs.tile), std::max(most.sums, needs.sums),
                   std::max(most.tiles, needs.tiles)};
      const Problem& p = reinterpret_cast<const Problem*>(batch.table)[id];
      const double size = double(p.size),
                   points = needs.tiles ? double(batch.shifts * p.points) : 0;
      costs[id] = size * (size + 200) * (points + size) * (gradient ? 1.5 : 0.5);
      tiles[id] = needs.tiles;
    }
    const double total = std::accumulate(costs.begin(), costs.end(), 0.0);
    threads = int(std::max(1.0, std::min(double(threads), total / thread_cost)));
    workers.resize(threads);
    std::iota(queue.begin(), queue.end(), 0);
    std::stable_sort(queue.begin(), queue.end(),
                     [&](auto a, auto b) { return costs[a] > costs[b]; });

    // A problem that would leave threads idle at the end gets them all. The rest take one each.
    long long heavy = 0;
    for (; threads > 1 && heavy < problems && !stopped; ++heavy) {
      const long long id = queue[heavy];
      if (costs[id] < std::max(0.6 * total / threads, 2 * thread_cost) || tiles[id] < 4) break;
      const int count = int(std::min(double(threads), costs[id] / thread_cost));
      for (int rank = 0; rank < count; ++rank) equip(workers[rank], rank == 0);
      solve(id, 0, count);
    }
    const int count = int(std::min<long long>(threads, problems - heavy));
    for (int rank = 0; rank < count; ++rank) equip(workers[rank], true);
    std::atomic<long long> next{heavy};
    if (count > 0)
      in_parallel(count, [&](int rank) {
        for (long long at; !should_stop(rank) && (at = next++) < problems;)
          solve(queue[at], rank, 1);
      });
    return !stopped;
  }
};

// The boundary between the scheduler and the code for one instruction set. Nothing inline crosses
// it, or the linker could hand an AVX-512 copy of a shared function to an older processor.
#pragma once
#include "../batch.cuh"

// Bytes of each buffer that a problem needs, and its number of tiles.
struct Needs {
  long long matrix, packed, tile, sums, tiles;
};

// What the threads on one problem share.
struct Shared {
  double *factor, *slopes, *tile_logs;
  void* packed;
};

struct Engine {
  Needs (*needs)(const Batch&, long long id);
  // False if there is nothing to integrate.
  bool (*prepare)(const Batch&, long long id, const Shared&);
  double (*integrate)(const Batch&, long long id, const Shared&, void* tile, void* sums, int from,
                      int to);
  void (*fold)(const Batch&, long long id, const Shared&, const void* sums, double unit);
  void (*finish)(const Batch&, long long id, const Shared&);
};

namespace baseline {
Engine engine(bool single, bool boxed, bool gradient);
}
namespace avx2 {
Engine engine(bool single, bool boxed, bool gradient);
}
namespace avx512 {
Engine engine(bool single, bool boxed, bool gradient);
}

// The GPU's entry point for particles. The compiler's option GP_REAL is float or double.
#include "gpu.cuh"
// The shared sources come after the description of the machine.
#include "particles.cuh"

using namespace gpu;

typedef GP_REAL Real;
typedef Block<32> Warp;  // small blocks spread a few thousand particles over the whole card

#define GP_ARRAY_PARAMETER(type, name) type *name,
#define GP_NUMBER_PARAMETER(name) long long name,
#define GP_ARRAY_VALUE(type, name) name,
#define GP_NUMBER_VALUE(name) name,

extern "C" __global__ void __launch_bounds__(Warp::size)
    advance_particles(GP_WALK_ARRAYS(GP_ARRAY_PARAMETER, Real) GP_WALK_NUMBERS(GP_NUMBER_PARAMETER)
                          long long blocks_per_run) {
  const Walk<Real> w{GP_WALK_ARRAYS(GP_ARRAY_VALUE, Real) GP_WALK_NUMBERS(GP_NUMBER_VALUE)};
  const int each = int(w.particles / blocks_per_run), from = int(blockIdx.x % blocks_per_run) * each;
  advance<Warp>(w, blockIdx.x / blocks_per_run, from, from + each);
}

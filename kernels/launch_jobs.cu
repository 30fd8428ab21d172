// The GPU's entry points for jobs. A block takes the items from `from` to `to`, a grid apart.
#include "gpu.cuh"
// The shared sources come after the description of the machine.
#include "jobs.cuh"

#define GP_PARAMETER(type, name) type name,
#define GP_VALUE(type, name) name,
#define GP_ENTRY(name, Job, FIELDS, threads)                                             \
  extern "C" __global__ void __launch_bounds__(threads, 512 / threads)                   \
      name(FIELDS(GP_PARAMETER) double* scratch, long long scratch_each, long long from, \
           long long to) {                                                               \
    const gpu::Job job{FIELDS(GP_VALUE)};                                                \
    for (long long item = from + blockIdx.x; item < to; item += gridDim.x) {             \
      gpu::name<gpu::Block<threads>>(job, item, scratch + blockIdx.x * scratch_each);    \
      __syncthreads();                                                                   \
    }                                                                                    \
  }

GP_JOBS(GP_ENTRY)

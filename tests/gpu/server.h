// Runs launches that arrive on standard input, so that the sanitizers need not be loaded into
// Python. Each array gets an allocation of exactly its size.
#pragma once
#include <string>
#include <type_traits>
#include <utility>

#include "emulator.h"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace emulator {

struct Kernel {
  std::string name, signature;
  std::function<void(const long long*)> call;
};

// As NumPy names it, after "r" or "w" for a pointer that is read or written, or "v" for a value.
template <class P> std::string type_code() {
  typedef std::remove_pointer_t<P> T;
  const char* use = !std::is_pointer_v<P> ? "v" : std::is_const_v<T> ? "r" : "w";
  const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
  return std::string(" ") + use + kind + std::to_string(sizeof(T));
}

template <class P> P from_word(long long word) {
  if constexpr (std::is_floating_point_v<P>) return same_bits<P>(word);
  else return (P)word;
}

template <class... P, size_t... I>
void call(void (*function)(P...), const long long* words, std::index_sequence<I...>) {
  function(from_word<P>(words[I])...);
}

template <class... P> Kernel describe(const char* name, void (*function)(P...)) {
  return {name, (type_code<P>() + ...),
          [=](const long long* words) { call(function, words, std::index_sequence_for<P...>()); }};
}

inline int serve(const std::vector<Kernel>& kernels) {
#if defined(__SSE2__)
  _mm_setcsr(_mm_getcsr() | 0x8040);  // CuPy flushes denormals
#endif
  start_fibres();
  for (const Kernel& k : kernels) printf("%s%s;", k.name.c_str(), k.signature.c_str());
  puts("");
  fflush(stdout);
  // The head is: kernel, blocks, threads, backwards, arguments. An argument is its use and a
  // number, which for an array is its size in bytes.
  for (long long head[5]; fread(head, 8, 5, stdin) == 5; fflush(stdout)) {
    std::vector<long long> uses(head[4]), sizes(head[4]), words(head[4]);
    for (int i = 0; i < head[4]; ++i) {
      if (!fread(&uses[i], 8, 1, stdin) || !fread(&sizes[i], 8, 1, stdin)) fault("short request");
      words[i] = uses[i] == 'v' ? sizes[i] : (long long)malloc(sizes[i]);
      if (uses[i] != 'v' && !fread((void*)words[i], sizes[i], 1, stdin)) fault("short array");
    }
    kernel = [&] { kernels[head[0]].call(words.data()); };
    gridDim.x = head[1], blockDim.x = head[2];
    for (long long b = 0; b < head[1]; ++b) {
      blockIdx.x = head[3] ? head[1] - 1 - b : b;
      run_block(head[2], head[3]);
    }
    for (int i = 0; i < head[4]; ++i) {
      if (uses[i] == 'w') fwrite((void*)words[i], sizes[i], 1, stdout);
      if (uses[i] != 'v') free((void*)words[i]);
    }
  }
  _Exit(0);
}

}  // namespace emulator

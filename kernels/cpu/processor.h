// Asks an x86 processor what it can run. The compilers' own __builtin_cpu_supports needs their
// runtime library, and where a toolchain has only a stub of that, it denies everything in silence.
#pragma once
#include <cpuid.h>

struct Processor {
  bool has_avx2 = false;  // with FMA
  bool has_avx512 = false;

  Processor() {
    unsigned eax, ebx, ecx, edx;
    constexpr unsigned basic = bit_OSXSAVE | bit_AVX | bit_FMA;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || (ecx & basic) != basic) return;
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx)) return;

    // The system must also save the wide registers when it switches threads.
    unsigned saved;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));
    constexpr unsigned registers_256 = 0x06;
    constexpr unsigned registers_512 = 0xe6;
    constexpr unsigned avx512 = bit_AVX512F | bit_AVX512DQ;
    has_avx2 = (ebx & bit_AVX2) && (saved & registers_256) == registers_256;
    has_avx512 = has_avx2 && (ebx & avx512) == avx512 && (saved & registers_512) == registers_512;
  }
};

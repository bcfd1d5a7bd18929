// The instruction sets that this build has and this processor runs.
#pragma once

#include <vector>

#include "api.hpp"

#if defined(__x86_64__) && !defined(THOI_PORTABLE)
#include <cpuid.h>
#endif

namespace thoi {

#define THOI_DECLARE(isa)               \
  namespace isa {                       \
  extern const InstructionSet kKernels; \
  }

// Each form returns them with the narrowest first.
#if defined(THOI_PORTABLE)
THOI_DECLARE(portable)

inline std::vector<const InstructionSet*> supported_kernels() { return {&portable::kKernels}; }
#elif defined(__x86_64__)
THOI_DECLARE(sse2)
THOI_DECLARE(avx2)
THOI_DECLARE(avx512)

// The processor is asked directly, since not every compiler's runtime can answer for it. The
// system must also save the wide registers when it switches threads.
inline std::vector<const InstructionSet*> find_kernels() {
  std::vector<const InstructionSet*> found{&sse2::kKernels};
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a = 0, b = 0, c = 0, d = 0, saved = 0;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return found;
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return found;
  if (has(saved, 0x06) && has(b, bit_AVX2)) found.push_back(&avx2::kKernels);
  if (has(saved, 0xe6) &&
      has(b, bit_AVX2 | bit_AVX512F | bit_AVX512CD | bit_AVX512DQ | bit_AVX512BW))
    found.push_back(&avx512::kKernels);
  return found;
}

// Asking takes microseconds in a virtual machine.
inline const std::vector<const InstructionSet*>& supported_kernels() {
  static const std::vector<const InstructionSet*> found = find_kernels();
  return found;
}
#else
THOI_DECLARE(neon)

inline std::vector<const InstructionSet*> supported_kernels() { return {&neon::kKernels}; }
#endif

}  // namespace thoi

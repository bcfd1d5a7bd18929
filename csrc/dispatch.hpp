// The instruction sets that this build has and this processor runs.
#pragma once

#include <vector>

#include "api.hpp"

namespace thoi {

#if defined(__x86_64__)
namespace sse2 {
extern const InstructionSet kKernels;
}
namespace avx2 {
extern const InstructionSet kKernels;
}
namespace avx512 {
extern const InstructionSet kKernels;
}
#else
namespace neon {
extern const InstructionSet kKernels;
}
#endif

// Narrowest first.
inline std::vector<const InstructionSet*> supported_kernels() {
#if defined(__x86_64__)
  std::vector<const InstructionSet*> found{&sse2::kKernels};
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return found;
  found.push_back(&avx2::kKernels);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"))
    found.push_back(&avx512::kKernels);
  return found;
#else
  return {&neon::kKernels};
#endif
}

}  // namespace thoi

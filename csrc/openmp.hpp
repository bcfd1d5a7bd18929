// What the module has to know of OpenMP's runtime, which it may share with torch.
#pragma once

#include <cstdio>
#include <cstring>
#include <limits>

#ifdef _OPENMP
#include <omp.h>
#endif

#include "parallel.hpp"

namespace thoi {

#ifdef _OPENMP
constexpr bool kHasOpenMP = true;

// Whether this process was forked and has run no program of its own since. Linux keeps that in the
// flags of /proc/self/stat, which are the seventh field after the program's name.
inline bool is_forked_child() {
  constexpr unsigned kForkedWithoutExec = 0x40;
  char line[1024] = {};
  unsigned flags = 0;
  if (std::FILE* file = std::fopen("/proc/self/stat", "r")) {
    if (const char* rest =
            std::fread(line, 1, sizeof line - 1, file) ? std::strrchr(line, ')') : nullptr)
      std::sscanf(rest + 1, "%*s %*s %*s %*s %*s %*s %u", &flags);
    std::fclose(file);
  }
  return flags & kForkedWithoutExec;
}

// Called when the module loads. LLVM's runtime looks after forks by itself.
inline void guard_against_forks() {
#if !defined(__clang__) && !defined(_WIN32)
  may_use_openmp = !is_forked_child();
  if (may_use_openmp)
    pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
}

// What OMP_NUM_THREADS or threadpoolctl allow the calling thread.
inline int thread_limit() { return omp_get_max_threads(); }
#else
constexpr bool kHasOpenMP = false;
inline void guard_against_forks() {}
inline int thread_limit() { return std::numeric_limits<int>::max(); }
#endif

}  // namespace thoi

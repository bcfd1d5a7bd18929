// Prints the multiply-adds per second of all threads together, on the widest vectors of this
// machine.
#include <omp.h>

#include <algorithm>
#include <cstdio>

#if defined(__AVX512F__)
constexpr int kBytes = 64;
#elif defined(__AVX__)
constexpr int kBytes = 32;
#else
constexpr int kBytes = 16;
#endif
using Vec = double __attribute__((vector_size(kBytes)));

int main(int count, char**) {
  constexpr long kChains = 12, kSteps = 20'000'000;
  double best = 0, sink = 0;
  for (int trial = 0; trial < 20; ++trial) {
    const double started = omp_get_wtime();
#pragma omp parallel reduction(+ : sink)
    {
      const Vec factor = Vec{} + 0.5 / count;
      Vec chains[kChains];
      for (int i = 0; i < kChains; ++i) chains[i] = Vec{} + double(i);
      for (long step = 0; step < kSteps; ++step)
#pragma GCC unroll 12
        for (Vec& chain : chains) chain = chain * factor + factor;
      for (const Vec& chain : chains) sink += chain[0];
    }
    const double operations = double(kSteps) * kChains * (kBytes / 8) * omp_get_max_threads();
    best = std::max(best, operations / (omp_get_wtime() - started));
  }
  std::printf("%g\n", best);
  return sink < 0;
}

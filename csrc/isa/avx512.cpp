// GCC 12 warns about its own intrinsics (bug 105593).
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#define THOI_ISA avx512
#define THOI_NAME "avx512"
#define THOI_ARCH xsimd::avx512dq
#include "isa/kernels.hpp"

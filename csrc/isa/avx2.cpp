#define THOI_ISA avx2
#define THOI_NAME "avx2"
#define THOI_ARCH xsimd::fma3<xsimd::avx2>
#include "isa/kernels.hpp"

#define THOI_ISA sse2
#define THOI_NAME "sse2"
#define THOI_ARCH xsimd::sse2
#include "isa/kernels.hpp"

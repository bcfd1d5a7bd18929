#define THOI_ISA neon
#define THOI_NAME "neon"
#define THOI_ARCH xsimd::neon64
#include "isa/kernels.hpp"

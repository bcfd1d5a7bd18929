// For a processor whose vectors we do not know. These are arrays, which the compiler may vectorise.
#define THOI_ISA portable
#define THOI_NAME "portable"
#define THOI_ARCH xsimd::emulated<128>
#define THOI_NO_FORCED_INLINING
#define XSIMD_WITH_EMULATED 1
#include "isa/kernels.hpp"

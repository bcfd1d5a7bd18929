// The table of jobs for one instruction set. The including file defines THOI_ISA, the namespace
// that keeps its code apart, THOI_ARCH and THOI_NAME.
#pragma once

#include "jobs/listed.hpp"
#include "jobs/local.hpp"
#include "jobs/neighbours.hpp"
#include "jobs/sweep.hpp"
#include "jobs/table.hpp"

namespace thoi::THOI_ISA {

extern const Kernels kKernels;
const Kernels kKernels{THOI_NAME, listed, table, sweep, neighbours, local};

}  // namespace thoi::THOI_ISA

// The one place that starts threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>

#include "api.hpp"

namespace thoi {

// Hands out [start, stop) in pieces to whichever thread asks next.
class Tasks {
 public:
  Tasks(Index start, Index stop, int threads)
      : next_(start), stop_(stop), grain_(std::max<Index>(1, (stop - start) / (threads * 128))) {}

  template <class Body>
  void drain(Body&& body) {
    for (Index first; (first = next_.fetch_add(grain_, std::memory_order_relaxed)) < stop_;)
      for (Index task = first, end = first + std::min(grain_, stop_ - first); task < end; ++task)
        body(task);
  }

 private:
  std::atomic<Index> next_;
  Index stop_, grain_;
};

// Runs worker(tasks) on each thread of a team. An exception may not leave an OpenMP region, so it
// is carried out and thrown again.
template <class Worker>
void in_parallel(Index start, Index stop, int threads, Worker&& worker) {
  if (stop <= start) return;
  threads = static_cast<int>(std::min<Index>(threads, stop - start));
  Tasks tasks(start, stop, threads);
  if (threads == 1) return worker(tasks);
  std::exception_ptr failure;
  std::mutex mutex;
#ifdef _OPENMP
#pragma omp parallel num_threads(threads)
#endif
  try {
    worker(tasks);
  } catch (...) {
    const std::lock_guard<std::mutex> lock(mutex);
    failure = std::current_exception();
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace thoi

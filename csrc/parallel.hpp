// The one place that starts threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>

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

// OpenMP is preferred, since torch then shares its threads. But a forked child inherits OpenMP's
// list of threads and not the threads, and would wait for them for ever. Unless we could end them
// before the fork, such a child starts threads of its own for each call, as a build without OpenMP
// does.
inline bool may_use_openmp = true;

template <class Body>
void on_threads(int threads, Body&& body) {
#ifdef _OPENMP
  if (may_use_openmp) {
#pragma omp parallel num_threads(threads)
    body();
    return;
  }
#endif
  std::vector<std::thread> others;
  others.reserve(threads);
  try {
    while (static_cast<int>(others.size()) + 1 < threads) others.emplace_back(std::ref(body));
  } catch (const std::system_error&) {  // the threads that did start share all the tasks
  }
  body();
  for (std::thread& other : others) other.join();
}

// Runs worker(tasks) on each thread of a team. An exception may not leave a thread, so it is
// carried out and thrown again.
template <class Worker>
void in_parallel(Index start, Index stop, int threads, Worker&& worker) {
  if (stop <= start) return;
  threads = static_cast<int>(std::min<Index>(threads, stop - start));
  Tasks tasks(start, stop, threads);
  if (threads == 1) return worker(tasks);
  std::exception_ptr failure;
  std::mutex mutex;
  on_threads(threads, [&] {
    try {
      worker(tasks);
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex);
      failure = std::current_exception();
    }
  });
  if (failure) std::rethrow_exception(failure);
}

}  // namespace thoi

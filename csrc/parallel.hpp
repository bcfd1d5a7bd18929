// The one place that starts threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <stdexcept>
#include <system_error>
#include <thread>

#ifndef _WIN32
#include <pthread.h>
#endif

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

  // For single tasks that take seconds. It throws on Ctrl-C, or if another thread has failed.
  static void allow_interruption() {
    if (current) current->are_long = true;
    if (current && current->has_failed) throw std::runtime_error("another thread has failed");
    if (check_signals) check_signals();
  }

  static inline void (*check_signals)() = nullptr;
  static inline thread_local Tasks* current = nullptr;
  std::atomic<bool> are_long{false}, has_failed{false};

 private:
  std::atomic<Index> next_;
  Index stop_, grain_;
};

// Threads that wait for work, where OpenMP cannot be used. A call offers some seats, and whichever
// threads come in time take them, so it never waits for one to wake up.
class Pool {
 public:
  // One caller has a pool at a time. Pools are kept until the process ends, but for a forked child,
  // which does not inherit their threads and starts anew.
  static void run(int threads, const std::function<void()>& body) {
#ifndef _WIN32
    [[maybe_unused]] static const int guarded =
        pthread_atfork(nullptr, nullptr, [] { first_ = nullptr; });
#endif
    Pool* pool = first_;
    while (pool && pool->is_taken_.exchange(true)) pool = pool->next_;
    if (!pool)
      for (pool = new Pool; !first_.compare_exchange_weak(pool->next_, pool);) continue;
    pool->share(threads - 1, body);
    pool->is_taken_ = false;
  }

 private:
  static constexpr std::chrono::microseconds kAwake{1000};  // before a waiting thread sleeps

  void share(int seats, const std::function<void()>& body) {
    try {
      for (; started_ < seats; ++started_) std::thread([this] { serve(); }).detach();
    } catch (const std::system_error&) {  // the threads that did start share all the tasks
    }
    body_ = &body, finished_ = 0, seats_ = seats;
    wake(offered_);
    body();
    const int taken = seats - seats_.exchange(0);
    wait(returned_, [&] { return finished_ == taken; });
  }

  void serve() {
    for (;;) {
      wait(offered_, [&] { return seats_ > 0; });
      if (int left = seats_; left > 0 && seats_.compare_exchange_strong(left, left - 1))
        (*body_)(), ++finished_, wake(returned_);
    }
  }

  template <class Ready>
  void wait(std::condition_variable& change, Ready&& ready) {
    using Clock = std::chrono::steady_clock;
    for (const auto end = Clock::now() + kAwake; Clock::now() < end; std::this_thread::yield())
      if (ready()) return;
    std::unique_lock<std::mutex> lock(mutex_);
    change.wait(lock, ready);
  }

  void wake(std::condition_variable& change) {
    const std::lock_guard<std::mutex> lock(mutex_);
    change.notify_all();
  }

  static inline std::atomic<Pool*> first_{nullptr};
  Pool* next_ = nullptr;
  std::atomic<bool> is_taken_{true};
  std::atomic<int> seats_{0}, finished_{0};
  int started_ = 0;
  const std::function<void()>* body_ = nullptr;
  std::mutex mutex_;
  std::condition_variable offered_, returned_;
};

// OpenMP is preferred, since torch then shares its threads. But a forked child inherits OpenMP's
// list of threads and not the threads, and would wait for them for ever. Unless we could end them
// before the fork, such a child uses a pool, as a build without OpenMP does.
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
  Pool::run(threads, std::ref(body));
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
  std::atomic<int> working{0};
  const auto guarded = [&](auto&& body) {
    try {
      body();
    } catch (...) {
      const std::lock_guard<std::mutex> lock(mutex);
      if (!tasks.has_failed.exchange(true)) failure = std::current_exception();
    }
  };
  on_threads(threads, [&] {
    Tasks::current = &tasks, ++working;
    guarded([&] { worker(tasks); });
    // Only the caller's thread hears Ctrl-C, so it listens on while others work.
    for (--working; working > 0 && tasks.are_long && !tasks.has_failed;) {
      guarded(Tasks::allow_interruption);
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    Tasks::current = nullptr;
  });
  if (failure) std::rethrow_exception(failure);
}

}  // namespace thoi

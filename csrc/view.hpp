// Views of the buffers that kernels index, and the scratch memory behind many of them.
//
// A view is used like a pointer. With THOI_CHECK_BOUNDS, as in the sanitized build, it also knows
// where its buffer ends, and stops the process at the first access outside it. That catches what
// AddressSanitizer cannot see: a step into the next array of one allocation, or into memory left
// over from a larger block. Otherwise a view is a bare pointer, and costs nothing.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <type_traits>
#include <vector>

namespace thoi {

using Index = std::int64_t;

// States what the surrounding code guarantees. Only the checked build tests it.
inline void expect([[maybe_unused]] bool condition, [[maybe_unused]] const char* fault) {
#ifdef THOI_CHECK_BOUNDS
  if (condition) return;
  std::fprintf(stderr, "thoi-fast: %s\n", fault);
  std::abort();
#endif
}

template <class T>
class View {
 public:
  View() = default;
  View(T* data, Index size) : at_(data) { bound(data, data + size); }
  template <std::size_t Size>
  View(T (&array)[Size]) : View(array, Size) {}
  View(std::vector<std::remove_const_t<T>>& vector) : View(vector.data(), vector.size()) {}
  View(const std::vector<std::remove_const_t<T>>& vector) : View(vector.data(), vector.size()) {}

  template <class Mutable, class = std::enable_if_t<std::is_same_v<const Mutable, T>>>
  View(const View<Mutable>& other) : View(other.template as<T>()) {}

  T& operator[](Index i) const { return *(*this + i).pointer(1); }
  T& operator*() const { return *pointer(1); }
  explicit operator bool() const { return at_ != nullptr; }

  View& operator+=(Index step) { return at_ += step, *this; }
  View& operator++() { return *this += 1; }
  View operator++(int) { return (*this += 1) + -1; }
  View operator+(Index step) const { return View(*this) += step; }
  Index operator-(const View& other) const { return at_ - other.at_; }
  bool operator<(const View& other) const { return at_ < other.at_; }

  // A bare pointer to the next `count` elements, for vector loads and library functions.
  T* pointer([[maybe_unused]] Index count) const {
#ifdef THOI_CHECK_BOUNDS
    expect(begin_ <= at_ && count >= 0 && count <= end_ - at_, "an access is out of bounds");
#endif
    return at_;
  }

  // A view of `count` elements alone, from `start` on.
  View part(Index start, Index count) const { return {(*this + start).pointer(count), count}; }

  // Views the memory as elements of another type, such as the lanes of vectors.
  template <class Other>
  View<Other> as() const {
    View<Other> other;
    other.at_ = reinterpret_cast<Other*>(at_);
#ifdef THOI_CHECK_BOUNDS
    other.bound(reinterpret_cast<Other*>(begin_), reinterpret_cast<Other*>(end_));
#endif
    return other;
  }

 private:
  template <class>
  friend class View;

  T* at_ = nullptr;
#ifdef THOI_CHECK_BOUNDS
  void bound(T* begin, T* end) { begin_ = begin, end_ = end; }
  T *begin_ = nullptr, *end_ = nullptr;
#else
  void bound(T*, T*) {}
#endif
};

// Memory that is reused from block to block. It only ever grows, but its view ends at the size
// that was last asked for.
template <class T>
class Scratch {
 public:
  // Elements keep the values that they had.
  View<T> resize(Index size) {
    if (memory_.size() < static_cast<std::size_t>(size)) memory_.resize(size);
    size_ = size;
    return view();
  }

  View<T> view() { return {memory_.data(), size_}; }
  View<const T> view() const { return {memory_.data(), size_}; }

 private:
  std::vector<T> memory_;
  Index size_ = 0;
};

}  // namespace thoi

// What Python passes to an estimator, a metric or a reduction: its name, and its arrays by theirs.
// Each array is checked as it is asked for, so that no call from Python can crash the process.
#pragma once

#include <algorithm>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "view.hpp"

namespace thoi {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

using Shape = std::vector<Index>;

// A contiguous array. Its type is NumPy's kind ('f', 'i' or 'u') and the bytes of an element.
struct Buffer {
  void* data;
  char kind;
  std::size_t item_size;
  bool writable;
  Shape shape;
};

struct Arguments {
  std::string name;
  std::map<std::string, Buffer> buffers;
  std::vector<Arguments> metric = {};  // or whatever else it applies; it has one element at most

  bool has(const std::string& key) const { return buffers.count(key); }

  Index extent(const std::string& key, std::size_t axis) const {
    require(axis < buffer(key).shape.size(), "an array has too few axes");
    return buffer(key).shape[axis];
  }

  template <class T>
  View<const T> input(const std::string& key, const Shape& shape) const {
    return checked<T>(key, shape);
  }

  // The view is null if there is no such array.
  template <class T>
  View<const T> optional(const std::string& key, const Shape& shape) const {
    return has(key) ? input<T>(key, shape) : View<const T>{};
  }

  template <class T>
  T number(const std::string& key) const {
    return *input<T>(key, {});
  }

  template <class T>
  View<T> output(const std::string& key, const Shape& shape) const {
    require(buffer(key).writable, "an output is read-only");
    return checked<T>(key, shape);
  }

  // 0 to 3 stand for TC, DTC, O and S.
  int measure() const {
    const Index measure = number<Index>("measure");
    require(measure >= 0 && measure < 4, "the measure is out of range");
    return static_cast<int>(measure);
  }

 private:
  const Buffer& buffer(const std::string& key) const {
    if (!has(key)) throw std::invalid_argument(name + " lacks its array " + key);
    return buffers.at(key);
  }

  template <class T>
  View<T> checked(const std::string& key, const Shape& shape) const {
    const Buffer& array = buffer(key);
    const char kind = std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
    if (array.kind != kind || array.item_size != sizeof(T) || array.shape != shape)
      throw std::invalid_argument("the array " + key + " of " + name + " has the wrong form");
    Index size = 1;
    for (const Index extent : shape) size *= extent;
    return {static_cast<T*>(array.data), size};
  }
};

}  // namespace thoi

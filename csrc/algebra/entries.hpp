// The entries of a matrix, which are real vectors or complex ones. Pivots, determinants and the
// inverse's diagonal are real for both, so the factorisations and walks serve Hermitian matrices
// too.
#pragma once

#include "algebra/float32.hpp"

namespace thoi::THOI_ISA {

struct Complex {
  Vec re, im;

  // Copies go member by member, as those of the measures do.
  Complex() = default;
  THOI_INLINE Complex(Vec real, Vec imaginary = Vec(0.0)) : re(real), im(imaginary) {}
  THOI_INLINE Complex(const Complex& other) : re(other.re.data), im(other.im.data) {}
  THOI_INLINE Complex& operator=(const Complex& other) {
    re.data = other.re.data;
    im.data = other.im.data;
    return *this;
  }

  THOI_INLINE Complex operator*(Vec factor) const { return {re * factor, im * factor}; }
};

template <class Entry>
constexpr bool kIsComplex = std::is_same_v<Entry, Complex>;

template <class Entry>
using Real = std::conditional_t<kIsComplex<Entry>, Vec, Entry>;

template <class Entry>
THOI_INLINE Real<Entry> real_part(const Entry& entry) {
  if constexpr (kIsComplex<Entry>)
    return entry.re;
  else
    return entry;
}

// c - a b, which updates a regression coefficient.
THOI_INLINE Complex fnma(const Complex& a, const Complex& b, const Complex& c) {
  return {fma(a.im, b.im, xsimd::fnma(a.re, b.re, c.re)),
          xsimd::fnma(a.im, b.re, xsimd::fnma(a.re, b.im, c.im))};
}

// c - conj(a) b, which updates a covariance.
template <class Entry>
THOI_INLINE Entry less_conjugate(const Entry& a, const Entry& b, const Entry& c) {
  if constexpr (kIsComplex<Entry>)
    return {fnma(a.im, b.im, fnma(a.re, b.re, c.re)), fma(a.im, b.re, fnma(a.re, b.im, c.im))};
  else
    return fnma(a, b, c);
}

// P[j][j] after adding a variable with this inverse pivot and regression coefficient on j.
template <class Entry>
THOI_INLINE Real<Entry> grow(Real<Entry> diagonal, const Entry& coefficient, Real<Entry> inverse) {
  if constexpr (kIsComplex<Entry>)
    return fma(fma(coefficient.im, coefficient.im, coefficient.re * coefficient.re), inverse,
               diagonal);
  else
    return fma(coefficient * inverse, coefficient, diagonal);
}

}  // namespace thoi::THOI_ISA

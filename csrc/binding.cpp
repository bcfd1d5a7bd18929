// The Python module: it makes views of buffers, checks them, releases the GIL and calls a job.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <memory>
#include <optional>
#include <string>

#include "checks.hpp"
#include "dispatch.hpp"
#include "draws.hpp"
#include "interpolated.hpp"
#include "openmp.hpp"
#include "parallel.hpp"
#include "ranks.hpp"
#include "text.hpp"

namespace py = pybind11;

namespace thoi {
namespace {

template <class T>
using In = py::array_t<T, py::array::c_style>;
template <class T>
using Maybe = std::optional<In<T>>;

bool has_shape(const py::array& array, const Shape& shape) {
  return Shape(array.shape(), array.shape() + array.ndim()) == shape;
}

template <class T>
View<const T> view_of(const In<T>& array) {
  return {array.data(), array.size()};
}

template <class T>
View<const T> view_of(const Maybe<T>& array) {
  return array ? view_of(*array) : View<const T>{};
}

// An output is written in place, so it is never converted.
template <class T>
View<T> writable(py::array& array, const Shape& shape) {
  require(py::isinstance<In<T>>(array) && has_shape(array, shape), "an output has the wrong form");
  return {static_cast<T*>(array.mutable_data()), array.size()};
}

// Python passes (name, dict). The dict's values are arrays, and under "metric" another such pair.
// The arrays are not copied, so the pair has to outlive the result.
Arguments arguments(const py::tuple& pair) {
  Arguments given{pair[0].cast<std::string>(), {}};
  for (const auto& [key, value] : pair[1].cast<py::dict>()) {
    if (py::isinstance<py::tuple>(value)) {
      given.metric = {arguments(value.cast<py::tuple>())};
      continue;
    }
    require(py::isinstance<py::array>(value), "an argument is no array");
    const auto array = py::reinterpret_borrow<py::array>(value);
    require(array.flags() & py::array::c_style, "an array is not contiguous");
    given.buffers[key.cast<std::string>()] = {const_cast<void*>(array.data()), array.dtype().kind(),
                                              static_cast<std::size_t>(array.itemsize()),
                                              array.writeable(),
                                              Shape(array.shape(), array.shape() + array.ndim())};
  }
  return given;
}

std::vector<Arguments> arguments(const std::vector<py::tuple>& pairs) {
  std::vector<Arguments> given;
  for (const py::tuple& pair : pairs) given.push_back(arguments(pair));
  return given;
}

Output strided_output(py::array& out, Index datasets) {
  const bool float32 = py::isinstance<py::array_t<float>>(out);
  require(float32 || py::isinstance<py::array_t<double>>(out), "the output must hold floats");
  require(out.ndim() == 3 && out.shape(1) == datasets && out.shape(2) == 4,
          "the output must have the shape (n-plets, datasets, 4)");
  const auto stride = [&](int axis) { return out.strides(axis) / out.itemsize(); };
  return {out.mutable_data(), float32, out.shape(0), datasets, stride(0), stride(1), stride(2)};
}

const InstructionSet& kernels_for(const std::string& instructions) {
  for (const InstructionSet* kernels : supported_kernels())
    if (instructions == kernels->name) return *kernels;
  throw std::invalid_argument("this processor lacks that instruction set");
}

void run(const std::vector<py::tuple>& jobs, const std::string& instructions) {
  const std::vector<Arguments> given = arguments(jobs);
  const py::gil_scoped_release release;
  for (const Arguments& job : given) kernels_for(instructions).run(job);
}

// An engine, and the arrays that keep it alive.
class PythonEngine {
 public:
  PythonEngine(const std::string& kernel, const py::dict& arrays, const std::string& instructions)
      : kept_(py::make_tuple(kernel, arrays.attr("copy")())) {
    engine_ = kernels_for(instructions).open(arguments(kept_));
    sizes_ = engine_->sizes();
  }

  Index listed(In<Index> indices, Maybe<Index> orders, py::array out, int threads) const {
    const NpletList list = nplet_list(indices, orders);
    const Output output = strided_output(out, sizes_.datasets);
    require(output.rows == list.count, "the output needs a row for each n-plet");
    const py::gil_scoped_release release;
    return engine_->listed(list, output, team(threads));
  }

  void table(const py::tuple& work, In<Index> offsets, py::array out, int threads) const {
    const auto stages = work[0].cast<In<Index>>();
    const Shard shard = shard_of(stages, work);
    require(has_shape(offsets, {shard.max_order - shard.min_order + 1}), "one offset per order");
    const Output output = strided_output(out, sizes_.datasets);
    const py::gil_scoped_release release;
    engine_->table(shard, view_of(offsets), output, team(threads));
  }

  Index sweep(const py::tuple& work, const std::vector<py::tuple>& reductions, bool mixed,
              int threads) const {
    const auto stages = work[0].cast<In<Index>>();
    Shard shard = shard_of(stages, work);
    shard.mixed = mixed;
    const std::vector<Arguments> given = arguments(reductions);
    const py::gil_scoped_release release;
    return engine_->sweep(shard, given, team(threads));
  }

  void toggles(In<bool> masks, Index highest, std::optional<py::tuple> metric, py::array out,
               int threads) const {
    require(masks.ndim() == 2 && masks.shape(1) == sizes_.variables, "one column per variable");
    const Arguments given = metric ? arguments(*metric) : Arguments{};
    Shape shape{masks.shape(0), masks.shape(1)};
    if (!metric) shape.insert(shape.end(), {sizes_.datasets, 4});
    const View<double> values = writable<double>(out, shape);
    const py::gil_scoped_release release;
    engine_->toggles(view_of(masks), shape[0], highest, metric ? &given : nullptr, values,
                     team(threads));
  }

  void local(In<Index> indices, Maybe<Index> orders, py::array out, int threads) const {
    const NpletList list = nplet_list(indices, orders);
    check_indices(list, sizes_.variables);
    require(out.ndim() == 4, "the output must be (n-plets, datasets, samples, 4)");
    const Shape shape{list.count, sizes_.datasets, out.shape(2), 4};
    const bool float32 = py::isinstance<In<float>>(out);
    float32 ? void(writable<float>(out, shape)) : void(writable<double>(out, shape));
    const Output output{out.mutable_data(), float32, out.size() / 4, 1, 4, 0, 1};
    const py::gil_scoped_release release;
    engine_->local(list, shape[2], output, team(threads));
  }

 private:
  static int team(int threads) { return std::clamp(threads, 1, 1024); }

  NpletList nplet_list(const In<Index>& indices, const Maybe<Index>& orders) const {
    require(indices.ndim() == 2 && indices.shape(1) <= sizes_.variables &&
                (!orders || has_shape(*orders, {indices.shape(0)})),
            "the n-plets have the wrong shape");
    const NpletList list{view_of(indices), view_of(orders), indices.shape(0),
                         static_cast<int>(indices.shape(1))};
    check_orders(list);
    return list;
  }

  // `work` is (stages, start, stop, fixed, min_order, max_order, guarded).
  Shard shard_of(const In<Index>& stages, const py::tuple& work) const {
    require(
        work.size() == 7 && stages.ndim() == 2 && stages.shape(1) * sizeof(Index) == sizeof(Stage),
        "the shard has the wrong form");
    const Shard shard{reinterpret_cast<const Stage*>(stages.data()),
                      stages.shape(0),
                      work[1].cast<Index>(),
                      work[2].cast<Index>(),
                      work[3].cast<int>(),
                      work[4].cast<int>(),
                      work[5].cast<int>(),
                      work[6].cast<bool>()};
    check_shard(shard, sizes_.variables);
    return shard;
  }

  py::tuple kept_;
  std::unique_ptr<Engine> engine_;
  Sizes sizes_{};
};

// Calls take(row, n-plet) for `count` consecutive ranks.
template <class Take>
void for_ranks(int variables, int order, Index first, Index count, Take&& take) {
  check_ranks(variables, order, first, count);
  if (count == 0) return;
  const py::gil_scoped_release release;
  std::vector<int> nplet(order + 1);
  Binomials(order, variables - order).unrank(first, variables, order, nplet.data());
  for (Index row = 0; row < count; ++row, advance(nplet.data(), variables, order))
    take(row, nplet.data());
}

void list_nplets(int variables, Index first, py::array out) {
  require(out.ndim() == 2 && out.shape(1) <= variables, "the output must be (n-plets, order)");
  const int order = static_cast<int>(out.shape(1));
  View<Index> rows = writable<Index>(out, {out.shape(0), order});
  for_ranks(variables, order, first, out.shape(0), [&](Index row, const int* nplet) {
    std::copy_n(nplet, order, (rows + row * order).pointer(order));
  });
}

void unrank_nplets(int variables, In<Index> ranks, py::array out) {
  require(out.ndim() == 2 && out.shape(1) <= variables, "the output must be (n-plets, order)");
  const int order = static_cast<int>(out.shape(1));
  View<Index> rows = writable<Index>(out, {ranks.size(), order});
  check_ranks(variables, order, 0, 0);
  const Binomials binomials(order, variables - order);
  std::vector<int> nplet(order + 1);
  for (Index row = 0; row < ranks.size(); ++row) {
    const Index rank = ranks.data()[row];
    require(rank >= 0 && rank < binomials(variables, order), "a rank is out of range");
    binomials.unrank(rank, variables, order, nplet.data());
    std::copy_n(nplet.data(), order, (rows + row * order).pointer(order));
  }
}

void draw_nplets(int variables, Index key, In<Index> numbers, py::array out) {
  require(out.ndim() == 2 && out.shape(1) <= variables, "the output must be (n-plets, order)");
  const int order = static_cast<int>(out.shape(1));
  View<Index> rows = writable<Index>(out, {numbers.size(), order});
  const Index total = Binomials(order, variables - order)(variables, order), count = numbers.size();
  const py::gil_scoped_release release;
  Draws draws(variables, order, key);
  std::vector<int> members(std::size_t(order) * kUnitLanes);
  for (Index first = 0; first < count; first += kUnitLanes) {
    Index draw_numbers[kUnitLanes];
    for (int l = 0; l < kUnitLanes; ++l) {
      draw_numbers[l] = numbers.data()[std::min(first + l, count - 1)];
      require(draw_numbers[l] >= 0 && draw_numbers[l] < total, "a draw is out of range");
    }
    draws.draw<kUnitLanes>(draw_numbers, 0, members);
    for (int l = 0; l < kUnitLanes && first + l < count; ++l)
      for (int c = 0; c < order; ++c) *rows++ = members[c * kUnitLanes + l];
  }
}

// Sets the members in a zeroed (n-plets, variables) view.
void mark_nplets(int order, Index first, py::array out) {
  require(py::isinstance<py::array_t<bool>>(out) && out.ndim() == 2, "the output must be masks");
  bool* masks = static_cast<bool*>(out.mutable_data());
  const Index row_stride = out.strides(0), variable_stride = out.strides(1);
  for_ranks(static_cast<int>(out.shape(1)), order, first, out.shape(0),
            [&](Index row, const int* nplet) {
              for (int i = 0; i < order; ++i)
                masks[row * row_stride + nplet[i] * variable_stride] = true;
            });
}

template <class Key>
std::vector<Ranking<Key>> rankings(const py::array& values) {
  require(py::isinstance<py::array_t<double>>(values) && values.ndim() == 2,
          "the values must be (variables, samples) doubles");
  std::vector<Ranking<Key>> rows;
  for (Index row = 0; row < values.shape(0); ++row)
    rows.emplace_back(static_cast<const char*>(values.data()) + row * values.strides(0),
                      values.strides(1), values.shape(1));
  return rows;
}

template <class Key>
void ranking_keys(py::array values, In<Key> out) {
  const auto rows = rankings<Key>(values);
  const Index samples = values.shape(1);
  View<Key> keys = writable<Key>(out, {values.shape(0), samples});
  const py::gil_scoped_release release;
  for (const auto& row : rows) row.make_keys(keys.pointer(samples)), keys += samples;
}

// Each row of `ties` gets a variable's `Ranking::Ties`.
template <class Key>
void score_ranks(py::array values, In<Key> keys, In<double> scores, bool average, py::array out,
                 py::array ties) {
  const auto rows = rankings<Key>(values);
  const Index count = values.shape(0), samples = values.shape(1);
  require(has_shape(keys, {count, samples}) && has_shape(scores, {2 * samples - 1}),
          "the keys or scores have the wrong shape");
  const View<double> scored = writable<double>(out, {count, samples});
  const View<Index> counted = writable<Index>(ties, {count, 2});
  const py::gil_scoped_release release;
  for (Index row = 0; row < count; ++row) {
    const auto [levels, commonest] = rows[row].score(keys.data() + row * samples, view_of(scores),
                                                     average, scored.part(row * samples, samples));
    counted[2 * row] = levels, counted[2 * row + 1] = commonest;
  }
}

// The keys' type chooses between the overloads, so they are never converted.
template <class Key>
void define_ranking(py::module_& module) {
  const auto keys = py::arg("keys").noconvert();
  module.def("ranking_keys", ranking_keys<Key>, py::arg("values"), keys);
  module.def("score_ranks", score_ranks<Key>, py::arg("values"), keys, py::arg("scores"),
             py::arg("average"), py::arg("out"), py::arg("ties"));
}

Index flat_rows(py::array_t<double> table, double share) {
  require(table.ndim() == 2 && table.shape(1) >= 2, "the table needs two columns");
  const auto at = [&, first = reinterpret_cast<const char*>(table.data())](Index row,
                                                                           Index column) {
    double value;  // NumPy's arrays need not be aligned
    std::memcpy(&value, first + row * table.strides()[0] + column * table.strides()[1],
                sizeof value);
    return value;
  };
  return count_flat_rows(at, table.shape(0), share);
}

// Fills a row of `out` for each line that is plain, and returns which are.
py::array_t<bool> parse_lines(const std::vector<std::string_view>& lines, char delimiter,
                              char decimal, std::vector<std::string> missing, In<bool> ignored,
                              int fewest, py::array out) {
  const py::ssize_t count = static_cast<py::ssize_t>(lines.size()), width = ignored.size();
  require(width >= 1 && width <= std::numeric_limits<int>::max(), "the width is out of range");
  const View<double> values = writable<double>(out, {count, width});
  const Dialect dialect{delimiter,        decimal, std::move(missing),
                        view_of(ignored), fewest,  static_cast<int>(width)};
  LineParser parser(dialect);
  py::array_t<bool> plain(count);
  for (py::ssize_t row = 0; row < count; ++row)
    plain.mutable_data()[row] = parser.parse(lines[row], values.part(row * width, width));
  return plain;
}

}  // namespace
}  // namespace thoi

PYBIND11_MODULE(_native, module) {
  static const auto main_thread =
      py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  thoi::Tasks::check_signals = [] {
    if (PyThread_get_thread_ident() != main_thread) return;
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals()) throw py::error_already_set();
  };
  using namespace thoi;
  guard_against_forks();
  module.attr("openmp") = kHasOpenMP;
  module.def("thread_limit", thread_limit);
  std::vector<std::string> names;
  for (const InstructionSet* kernels : supported_kernels()) names.emplace_back(kernels->name);
  module.attr("instruction_sets") = names;
  module.def("list_nplets", list_nplets);
  module.def("unrank_nplets", unrank_nplets);
  module.def("draw_nplets", draw_nplets);
  module.def("mark_nplets", mark_nplets);
  define_ranking<std::int32_t>(module);
  define_ranking<Index>(module);
  module.def("run", run);
  module.def("flat_rows", flat_rows);
  module.def("parse_lines", parse_lines);
  py::class_<PythonEngine>(module, "Engine")
      .def(py::init<const std::string&, const py::dict&, const std::string&>())
      .def("listed", &PythonEngine::listed)
      .def("table", &PythonEngine::table)
      .def("sweep", &PythonEngine::sweep)
      .def("toggles", &PythonEngine::toggles)
      .def("local", &PythonEngine::local);
}

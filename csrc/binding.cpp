// The Python module: it makes views of buffers, checks them, releases the GIL and calls a job.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>
#include <optional>
#include <string>

#include "checks.hpp"
#include "dispatch.hpp"
#include "draws.hpp"
#include "openmp.hpp"
#include "ranks.hpp"
#include "text.hpp"

namespace py = pybind11;

namespace thoi {
namespace {

template <class T>
using In = py::array_t<T, py::array::c_style>;
template <class T>
using Maybe = std::optional<In<T>>;
using Shape = std::vector<py::ssize_t>;
using Arrays = std::map<std::string, py::array>;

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

Buffer buffer(const py::array& array) {
  const bool integers = py::isinstance<In<Index>>(array);
  require(integers || py::isinstance<In<double>>(array), "an array has the wrong type");
  return {const_cast<void*>(array.data()), integers, array.writeable(),
          std::vector<Index>(array.shape(), array.shape() + array.ndim())};
}

Output strided_output(py::array& out, Index datasets) {
  const bool single = py::isinstance<py::array_t<float>>(out);
  require(single || py::isinstance<py::array_t<double>>(out), "the output must hold floats");
  require(out.ndim() == 3 && out.shape(1) == datasets && out.shape(2) == 4,
          "the output must have the shape (n-plets, datasets, 4)");
  const auto stride = [&](int axis) { return out.strides(axis) / out.itemsize(); };
  return {out.mutable_data(), single, out.shape(0), datasets, stride(0), stride(1), stride(2)};
}

// A problem, the arrays that keep it alive, and the kernels that run it.
class Engine {
 public:
  Engine(In<double> matrices, In<double> bias, double threshold, const std::string& instructions)
      : matrices_(std::move(matrices)), bias_(std::move(bias)) {
    require(matrices_.ndim() == 3 && matrices_.shape(0) >= 1 && matrices_.shape(1) >= 2 &&
                matrices_.shape(1) <= 1 << 20 && matrices_.shape(2) >= matrices_.shape(1) &&
                matrices_.shape(2) % kUnitLanes == 0 &&
                has_shape(bias_, {matrices_.shape(0), matrices_.shape(1), 2}),
            "the matrices or the bias table have the wrong shape");
    require(threshold >= 1e-12, "the threshold is too small");
    problem_ = {view_of(matrices_),
                view_of(bias_),
                matrices_.shape(0),
                matrices_.shape(2),
                static_cast<int>(matrices_.shape(1) - 1),
                threshold};
    for (const Kernels* kernels : supported_kernels())
      if (instructions == kernels->name) kernels_ = kernels;
    require(kernels_, "this processor lacks that instruction set");
  }

  Engine with_inverses(In<double> inverses, In<double> scales) const {
    require(has_shape(inverses, {problem_.datasets, problem_.variables + 1, problem_.stride}) &&
                has_shape(scales, {problem_.datasets, problem_.variables + 1}),
            "the inverses have the wrong shape");
    Engine other = *this;
    other.problem_.inverses = view_of(other.inverses_ = std::move(inverses));
    other.problem_.scales = view_of(other.scales_ = std::move(scales));
    return other;
  }

  Engine with_labels(In<std::uint8_t> planes, In<std::uint64_t> bits, In<Index> table,
                     In<Index> firsts, In<Index> lengths, In<Index> terms, double unit) const {
    require(planes.size() == 64 * bits.size() && table.ndim() == 2 && table.shape(1) == 2 &&
                has_shape(lengths, {problem_.datasets}) &&
                has_shape(firsts, {problem_.datasets, problem_.variables + 2}),
            "the labels have the wrong shape");
    const Labels labels{view_of(planes),  view_of(bits),  view_of(table), view_of(firsts),
                        view_of(lengths), view_of(terms), unit,           {}};
    check_labels(labels, problem_, planes.size(), table.shape(0), terms.size());
    Engine other = *this;
    other.kept_ = {planes, bits, table, firsts, lengths, terms};
    other.problem_.labels = (other.labels_ = std::make_shared<Labels>(labels)).get();
    return other;
  }

  Engine with_entropies(std::map<int, py::array> tables) const {
    require(labels_ && labels_->entropies.empty(), "entropies need labels");
    Engine other = *this;
    other.problem_.labels = (other.labels_ = std::make_shared<Labels>(*labels_)).get();
    for (auto& [size, table] : tables) {
      require(table.ndim() == 2 && size >= 0, "a table of entropies has the wrong shape");
      other.labels_->entropies[size] = writable<double>(table, {problem_.datasets, table.shape(1)});
    }
    other.entropies_ = std::move(tables);
    return other;
  }

  Index listed(In<Index> indices, Maybe<Index> orders, py::array out, int threads) const {
    const NpletList list = view(indices, orders);
    const Output output = strided_output(out, problem_.datasets);
    require(output.rows == list.count, "the output needs a row for each n-plet");
    const py::gil_scoped_release release;
    return kernels_->listed(problem_, list, output, team(threads));
  }

  void table(const py::tuple& work, In<Index> offsets, py::array out, int threads) const {
    const auto stages = work[0].cast<In<Index>>();
    const Shard shard = view(stages, work);
    require(has_shape(offsets, {shard.max_order - shard.min_order + 1}), "one offset per order");
    const Output output = strided_output(out, problem_.datasets);
    const py::gil_scoped_release release;
    kernels_->table(problem_, shard, view_of(offsets), output, team(threads));
  }

  Index sweep(const py::tuple& work, const std::vector<std::pair<std::string, Arrays>>& reductions,
              bool mixed, int threads) const {
    const auto stages = work[0].cast<In<Index>>();
    Shard shard = view(stages, work);
    shard.mixed = mixed;
    require(!mixed || (problem_.scales && !shard.guarded && !labels_),
            "mixed precision needs the inverses");
    std::vector<Request> requests;
    for (const auto& [name, arrays] : reductions) {
      requests.push_back({name, {}});
      for (const auto& [key, array] : arrays) requests.back().buffers[key] = buffer(array);
    }
    const py::gil_scoped_release release;
    return kernels_->sweep(problem_, shard, requests, team(threads));
  }

  void neighbours(In<bool> masks, std::optional<int> measure, Maybe<Index> groups, py::array out,
                  int threads) const {
    require(masks.ndim() == 2 && masks.shape(1) == problem_.variables, "one column per variable");
    const Metric metric = view(measure.value_or(0), groups, false);
    Shape shape{masks.shape(0), masks.shape(1)};
    if (!measure) shape.insert(shape.end(), {problem_.datasets, 4});
    const View<double> values = writable<double>(out, shape);
    const py::gil_scoped_release release;
    kernels_->neighbours(problem_, view_of(masks), shape[0], measure ? &metric : nullptr, values,
                         team(threads));
  }

  void local(In<Index> indices, Maybe<Index> orders, In<double> series, py::array out,
             int threads) const {
    const NpletList list = view(indices, orders);
    check_indices(list, problem_.variables);
    require(out.ndim() == 4 && series.ndim() == 3, "the samples or output have the wrong shape");
    const Samples samples{view_of(series), out.shape(2), series.shape(2)};
    require(has_shape(series, {problem_.datasets, problem_.variables, samples.stride}) &&
                samples.stride >= samples.count && samples.stride % kUnitLanes == 0,
            "the samples have the wrong shape");
    for (Index d = 0; labels_ && d < problem_.datasets; ++d)
      require(labels_->lengths[d] == samples.count, "the samples have the wrong shape");
    const Shape shape{list.count, problem_.datasets, samples.count, 4};
    const bool single = py::isinstance<In<float>>(out);
    single ? void(writable<float>(out, shape)) : void(writable<double>(out, shape));
    const Output output{out.mutable_data(), single, out.size() / 4, 1, 4, 0, 1};
    const py::gil_scoped_release release;
    kernels_->local(problem_, list, samples, output, team(threads));
  }

 private:
  static int team(int threads) { return std::clamp(threads, 1, 1024); }

  NpletList view(const In<Index>& indices, const Maybe<Index>& orders) const {
    require(indices.ndim() == 2 && indices.shape(1) <= problem_.variables &&
                (!orders || has_shape(*orders, {indices.shape(0)})),
            "the n-plets have the wrong shape");
    const NpletList list{view_of(indices), view_of(orders), indices.shape(0),
                         static_cast<int>(indices.shape(1))};
    check_orders(list);
    return list;
  }

  // `work` is (stages, start, stop, fixed, min_order, max_order, guarded).
  Shard view(const In<Index>& stages, const py::tuple& work) const {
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
    check_shard(shard, problem_);
    const int free = problem_.variables - shard.fixed;
    for (const auto& [size, table] : entropies_)
      require(size <= free && table.shape(1) == Binomials(size, free - size)(free, size),
              "a table of entropies has the wrong shape");
    return shard;
  }

  Metric view(int measure, const Maybe<Index>& groups, bool per_dataset) const {
    require(!groups || has_shape(*groups, {problem_.datasets}), "one group per dataset");
    const Metric metric{measure, view_of(groups), per_dataset};
    check_metric(metric, problem_.datasets);
    return metric;
  }

  In<double> matrices_, bias_, inverses_, scales_;
  std::vector<py::array> kept_;
  std::map<int, py::array> entropies_;
  std::shared_ptr<Labels> labels_;
  Problem problem_{};
  const Kernels* kernels_ = nullptr;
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
    Index own[kUnitLanes];
    for (int l = 0; l < kUnitLanes; ++l) {
      own[l] = numbers.data()[std::min(first + l, count - 1)];
      require(own[l] >= 0 && own[l] < total, "a draw is out of range");
    }
    draws.draw<kUnitLanes>(own, 0, members);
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

std::vector<Ranking> rankings(const py::array& values) {
  require(py::isinstance<py::array_t<double>>(values) && values.ndim() == 2,
          "the values must be (variables, samples) doubles");
  std::vector<Ranking> rows;
  for (Index row = 0; row < values.shape(0); ++row)
    rows.emplace_back(static_cast<const char*>(values.data()) + row * values.strides(0),
                      values.strides(1), values.shape(1));
  return rows;
}

void ranking_keys(py::array values, py::array out) {
  const std::vector<Ranking> rows = rankings(values);
  const Index samples = values.shape(1);
  View<Index> keys = writable<Index>(out, {values.shape(0), samples});
  const py::gil_scoped_release release;
  for (const Ranking& row : rows) row.make_keys(keys.pointer(samples)), keys += samples;
}

// Each row of `ties` gets a variable's `Ranking::Ties`.
void score_ranks(py::array values, In<Index> keys, In<double> scores, bool average, py::array out,
                 py::array ties) {
  const std::vector<Ranking> rows = rankings(values);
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
  using namespace thoi;
  guard_against_forks();
  module.attr("openmp") = kHasOpenMP;
  module.def("thread_limit", thread_limit);
  std::vector<std::string> names;
  for (const Kernels* kernels : supported_kernels()) names.emplace_back(kernels->name);
  module.attr("instruction_sets") = names;
  module.def("list_nplets", list_nplets);
  module.def("unrank_nplets", unrank_nplets);
  module.def("draw_nplets", draw_nplets);
  module.def("mark_nplets", mark_nplets);
  module.def("ranking_keys", ranking_keys);
  module.def("score_ranks", score_ranks);
  module.def("parse_lines", parse_lines);
  py::class_<Engine>(module, "Engine")
      .def(py::init<In<double>, In<double>, double, const std::string&>())
      .def("with_inverses", &Engine::with_inverses)
      .def("with_labels", &Engine::with_labels)
      .def("with_entropies", &Engine::with_entropies)
      .def("listed", &Engine::listed)
      .def("table", &Engine::table)
      .def("sweep", &Engine::sweep)
      .def("neighbours", &Engine::neighbours)
      .def("local", &Engine::local);
}

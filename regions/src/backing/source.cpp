#include "regions/src/backing/source.hpp"

#include <unordered_set>
#include <vector>

namespace headroom::detail {

Source::Handle Source::handle() noexcept {
  const Lock lock(mutex_);
  return source_;
}

void Source::close() noexcept {
  Handle closed;  // Destroyed after the lock is released, since that runs the user's destructors.
  const Lock lock(mutex_);
  closed.swap(source_);
}

Result<> Source::call(const Handle& source, FunctionRef<Result<>(const DataSource&)> body) const noexcept {
  if (!source) return path_.map.missing();
  const InCallback in_callback;
  Result<> result = guarded([&] { return body(*source); });
  if (result) return result;
  path_.map.counters().add(Counter::source_errors);
  // The region's caller would take these two codes for statements about the key.
  const Errc code = result.error().code();
  if (code != Errc::conflict && code != Errc::not_found) return result;
  return fail_with_text(code == Errc::conflict ? Errc::vetoed : Errc::source_failed, result.error().message());
}

Result<> Source::admit_loads(std::size_t count) const noexcept {
  return path_.admission.admit_load().map(
      [&] { path_.map.counters().add(Counter::loads, static_cast<std::int64_t>(count)); });
}

Result<std::optional<std::string>> Source::load(std::string_view key) noexcept {
  std::optional<std::string> row;
  const auto load = [&](const DataSource& source) {
    if (source.load) return source.load(key).map([&](std::optional<std::string>&& found) { row = std::move(found); });
    return source.load_all({&key, 1}, [&](std::string_view found, std::string_view value) {
      if (found == key) row = value;
      return true;
    });
  };
  return admit_loads(1).and_then([&] { return call(handle(), load); }).map([&] { return std::move(row); });
}

Result<> Source::load_all(std::span<const std::string_view> keys, DataSource::Rows found) noexcept {
  return admit_loads(keys.size()).and_then([&] {
    return call(handle(), [&](const DataSource& source) { return source.load_all(keys, found); });
  });
}

Result<> Source::scan(DataSource::Rows found) noexcept {
  return call(handle(), [&](const DataSource& source) { return source.scan(found); });
}

Result<> Source::write(const Handle& source, std::span<const DataSource::Change> changes) noexcept {
  return call(source, [&](const DataSource& open) { return open.write(changes); });
}

Result<> Source::clear() noexcept {
  return call(handle(), [&](const DataSource& source) {
    if (source.clear) return source.clear();
    if (!source.write) return Result<>();
    std::unordered_set<std::string> keys;
    Result<> found = path_.map.for_each([&](const Entry& entry) { return keys.emplace(entry.key()), true; });
    if (found && source.scan) found = source.scan([&](std::string_view key, auto) { return keys.emplace(key), true; });
    if (!found || keys.empty()) return found;
    std::vector<DataSource::Change> removals;
    removals.reserve(keys.size());
    for (const std::string& key : keys) removals.push_back({key, std::nullopt});
    return source.write(removals);
  });
}

}  // namespace headroom::detail

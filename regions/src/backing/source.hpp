// Calls a region's DataSource: counts its failures, and lets nothing that it throws escape. Thread-safe.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "regions/src/write/pending_write.hpp"

namespace headroom::detail {

class Source {
 public:
  Source(const DataSource& source, const WritePath& path)
      : path_(path),
        loads_(source.load || source.load_all),
        loads_in_batches_(source.load_all),
        scans_(source.scan),
        writes_(source.write),
        source_(std::make_shared<DataSource>(source)) {}

  bool loads() const noexcept { return loads_; }
  bool loads_in_batches() const noexcept { return loads_in_batches_; }
  bool scans() const noexcept { return scans_; }
  bool writes() const noexcept { return writes_; }

  /// Keeps the source usable after `close`, so that a write can still be undone. Null once closed.
  using Handle = std::shared_ptr<const DataSource>;
  Handle handle() noexcept;
  /// Lets go of the source, without waiting for calls to it. Later calls get `closed`.
  void close() noexcept;

  // The two loads are refused above a `high` watermark.
  Result<std::optional<std::string>> load(std::string_view key) noexcept;
  Result<> load_all(std::span<const std::string_view> keys, DataSource::Rows found) noexcept;
  Result<> scan(DataSource::Rows found) noexcept;
  Result<> write(const Handle& source, std::span<const DataSource::Change> changes) noexcept;
  /// Without a `clear` of the source's own, it removes each key that is in memory or that a scan finds.
  Result<> clear() noexcept;

 private:
  Result<> call(const Handle& source, FunctionRef<Result<>(const DataSource&)> body) const noexcept;
  Result<> admit_loads(std::size_t count) const noexcept;

  const WritePath& path_;
  const bool loads_;
  const bool loads_in_batches_;
  const bool scans_;
  const bool writes_;
  Mutex mutex_;
  Handle source_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail

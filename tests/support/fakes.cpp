#include "tests/support/fakes.hpp"

#include <array>

#include "base/src/errors.hpp"
#include "regions/src/backing/region_disk.hpp"

namespace headroom::test {

void Gate::pass() {
  std::unique_lock lock(mutex_);
  reached_ = true;
  changed_.notify_all();
  changed_.wait(lock, [&] { return open_; });
}

void Gate::await_arrival() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return reached_; });
}

void Gate::open() {
  const std::lock_guard lock(mutex_);
  open_ = true;
  changed_.notify_all();
}

DataSource FakeDatabase::source() {
  const auto load_all = [this](std::span<const std::string_view> keys, DataSource::Rows found) {
    const std::lock_guard lock(mutex_);
    ++queries;
    for (const std::string_view key : keys) {
      if (const auto row = rows_.find(key); row != rows_.end() && !failure_) found(key, row->second);
    }
    return outcome();
  };
  const auto scan = [this](DataSource::Rows found) {
    const std::lock_guard lock(mutex_);
    ++queries;
    for (auto row = rows_.begin(); !failure_ && row != rows_.end() && found(row->first, row->second);) ++row;
    return outcome();
  };
  const auto write = [this](std::span<const DataSource::Change> changes) {
    const std::lock_guard lock(mutex_);
    for (const auto& [key, value] : !failure_ || applies_ ? changes : changes.first(0)) {
      rows_.erase(std::string(key));
      if (value) rows_.emplace(key, *value);
    }
    return outcome();
  };
  const auto clear = [this] {
    const std::lock_guard lock(mutex_);
    if (!failure_ || applies_) rows_.clear();
    return outcome();
  };
  return {.load_all = load_all, .scan = scan, .write = write, .clear = clear};
}

Rows FakeDatabase::rows() const {
  const std::lock_guard lock(mutex_);
  return rows_;
}

void FakeDatabase::set(const std::string& key, const std::string& value) {
  const std::lock_guard lock(mutex_);
  rows_[key] = value;
}

void FakeDatabase::fail_with(std::optional<Errc> code, bool applies) {
  const std::lock_guard lock(mutex_);
  failure_ = code;
  applies_ = applies;
}

Result<> FakeDatabase::outcome() const {
  return failure_ ? detail::fail(*failure_, "the database says no") : Result<>();
}

class FakeDisk::Attached final : public detail::RegionDisk {
 public:
  using Record = detail::DiskRecord;

  explicit Attached(FakeDisk& disk) : disk_(disk) {}

  Result<> write(std::span<const Record> records) noexcept override {
    return change([&] {
      auto& all = disk_.records_;
      decltype(disk_.records_) added;  // Built first, so that running out of memory changes nothing.
      for (const Record& record : records) {
        if (record.state == Record::State::erased) continue;
        Stored& stored = added[std::string(record.key)];
        if (record.state == Record::State::has_value) stored.value = record.value;
        stored.expires_at = record.expires_at;
      }
      for (const Record& record : records) {
        if (const auto old = all.find(record.key); old != all.end()) all.erase(old);
      }
      all.merge(added);
    });
  }

  Result<> read(std::string_view key, detail::FunctionRef<void(std::string_view)> visit) noexcept override {
    const std::lock_guard lock(disk_.mutex_);
    if (closed_) return detail::fail(Errc::closed, "closed");
    const auto found = disk_.records_.find(key);
    if (found == disk_.records_.end() || !found->second.value) return detail::fail(Errc::not_found, "no record");
    visit(*found->second.value);
    return {};
  }

  Result<> for_each(detail::FunctionRef<bool(const Record&)> visit) noexcept override {
    return detail::guarded([&] {
      std::unique_lock lock(disk_.mutex_);
      const auto snapshot = disk_.records_;
      lock.unlock();
      for (const auto& [key, stored] : snapshot) {
        const Record::State state = stored.value ? Record::State::has_value : Record::State::invalidated;
        if (!visit({key, state, stored.value.value_or(""), stored.expires_at})) break;
      }
      return Result<>();
    });
  }

  Result<> clear() noexcept override {
    return change([&] { disk_.records_.clear(); });
  }
  Result<> record_options(const RegionOptions& /*options*/) noexcept override {
    return change([] {});
  }
  Result<> destroy() noexcept override { return clear(); }
  void close() noexcept override {
    const std::lock_guard lock(disk_.mutex_);
    closed_ = true;
  }

 private:
  Result<> change(detail::FunctionRef<void()> apply) noexcept {
    return detail::guarded([&]() -> Result<> {
      const std::lock_guard lock(disk_.mutex_);
      if (closed_) return detail::fail(Errc::closed, "closed");
      if (disk_.full) return detail::fail(Errc::disk_failed, "the disk is full");
      apply();
      return {};
    });
  }

  FakeDisk& disk_;
  std::shared_ptr<DiskStore> owner_;
  bool closed_ = false;

  friend class FakeDisk;
};

Result<std::unique_ptr<detail::RegionDisk>> FakeDisk::attach(std::string_view /*name*/,
                                                             const RegionOptions& options) noexcept {
  return detail::guarded([&]() -> Result<std::unique_ptr<detail::RegionDisk>> {
    auto attached = std::make_unique<Attached>(*this);
    attached->owner_ = options.disk_store;
    const std::lock_guard lock(mutex_);
    if (!options.persistent) records_.clear();
    return attached;
  });
}

std::size_t FakeDisk::records() const {
  const std::lock_guard lock(mutex_);
  return records_.size();
}

std::string describe(const EntryEvent& event) {
  constexpr std::array names{"create", "update", "invalidate", "remove", "evict", "expire", "clear"};
  std::string text = names.at(static_cast<std::size_t>(event.kind));
  if (!event.key.empty()) text.append(" ").append(event.key);
  if (!event.value.empty()) text.append("=").append(event.value);
  return event.loaded ? text + " (loaded)" : text;
}

}  // namespace headroom::test

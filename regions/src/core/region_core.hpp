// The state behind Region handles: the parts of one region, wired together. Thread-safe.
//
// region_core.cpp opens and closes them. region_writes.cpp sends each write to the Backing if there is one, and
// otherwise to the Writer.
#pragma once

#include <memory>
#include <string>

#include "base/src/system/fork.hpp"
#include "regions/src/read/reader.hpp"

namespace headroom::detail {

struct CacheCore;

class RegionCore final : public ManagedRegion {
 public:
  RegionCore(std::shared_ptr<CacheCore> cache, RegionId id, std::string name, const RegionOptions& options);
  static RegionCore& of(const Region& region) noexcept { return *region.core_; }
  static Region handle(std::shared_ptr<RegionCore> core) noexcept { return Region(std::move(core)); }

  /// Starts what the options need, and loads the first entries. Then the region is ready.
  Result<> open(const RegionOptions& options);
  bool is_ready() const noexcept { return ready_.load(std::memory_order_acquire); }
  /// Erases the region from the disk, and tells the listeners. `close` must follow.
  Result<> destroy() noexcept;
  /// Refuses further calls, and frees every entry.
  void close() noexcept;
  /// Follows `close`, with no lock held, since it runs the user's destructors.
  void drop_callbacks() noexcept;

  const std::string& name() const noexcept { return name_; }
  const RegionOptions& options() const noexcept { return options_; }
  /// What it took before it had any entry.
  std::size_t empty_bytes() const noexcept { return empty_bytes_; }
  RegionStats stats() noexcept;
  /// Empty unless the region estimates it.
  std::vector<HitRatioPoint> hit_ratio_curve();
  Result<std::shared_ptr<Cancellable>> subscribe(Listeners::Callback listener);

  CacheCore& cache() const noexcept { return *cache_; }
  EntryMap& map() noexcept override { return map_; }
  RegionExpiry& expiry() noexcept { return expiry_; }
  RegionEvictor& evictor() noexcept { return evictor_; }
  Writer& writer() noexcept { return writer_; }
  Backing* backing() const noexcept { return backing_.get(); }
  Reader& reader() noexcept { return reader_; }
  /// Whether a data source can supply what memory lacks.
  bool can_load() const noexcept { return backing_ && backing_->source().loads(); }

  std::size_t expire_some(Position position, Resource resource, Urgency urgency) noexcept override {
    return expiry_.expire_some(position, resource, urgency);
  }
  std::size_t evict_bytes(Resource resource, std::size_t bytes) noexcept override {
    return evictor_.evict_bytes(resource, bytes);
  }
  std::size_t take_turn(Resource resource, std::size_t bytes, const std::string_view* spared) noexcept override {
    return evictor_.take_turn(resource, bytes, spared);
  }

  Result<> put(std::string_view key, std::string_view value, const Precondition& precondition,
               PutOptions options = {}) noexcept;
  Result<> commit(std::span<Step> steps);
  /// `taken`, unless it is null, receives the value.
  Result<> remove(std::string_view key, const Precondition& precondition, Value* taken = nullptr,
                  ClearOptions options = {}) noexcept;
  Result<> invalidate(std::string_view key) noexcept;
  Result<> clear(ClearOptions options);
  // These two read the value, and write only if it has not changed since.
  Result<> replace(std::string_view key, std::string_view expected, std::string_view value,
                   PutOptions options) noexcept;
  Result<> compute(std::string_view key, Region::Update update, PutOptions options);

  bool is_inherited() const noexcept { return home_.is_inherited(); }
  /// Runs a public call that may change entries. Once that holds no lock, the listeners hear of its changes.
  template <typename F>
  auto call(F body) noexcept -> decltype(body()) {
    if (is_inherited()) [[unlikely]] {
      return inherited();
    }
    auto result = guarded(body);
    map_.listeners()->deliver_callers_events();
    return result;
  }

 private:
  Result<> check_evict_only() const noexcept;

  const std::shared_ptr<CacheCore> cache_;
  const HomeProcess home_;
  EntryMap map_;
  RegionExpiry expiry_;
  RegionEvictor evictor_;
  Writer writer_;
  const std::unique_ptr<Backing> backing_;  // Null in most regions.
  Reader reader_;
  std::atomic<bool> ready_{false};
  std::size_t empty_bytes_ = 0;
  const std::string name_;
  const RegionOptions options_;
};

}  // namespace headroom::detail

// With a database or a disk behind it, a small region must act as one map that holds everything.
#include <map>

#include "tests/proof/model.hpp"
#include "tests/support/fakes.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using namespace std::chrono_literals;

enum class Behind : std::uint8_t { nothing, database, overflow, persistence };

class BackedModel {
 public:
  BackedModel(Behind behind, bool has_strategy) : behind_(behind), has_strategy_(has_strategy) { reopen(); }

  void apply(std::size_t action, std::size_t item, std::size_t size) {
    const std::string name = key(item % 12);
    const std::string value = bytes(item, 1 + size % 300);
    const std::optional<std::string> current = value_of(name);
    const PutOptions options{.lifetime = size % 3 == 0 ? 1h * static_cast<int>(1 + size % 4) : 0h,
                             .keep_deadline = size / 7 % 2 == 0};
    switch (action % 12) {
      case 0: check(region_->create(name, value, options), !current, {Operation::put(name, value, options)}); break;
      case 1:
        check(region_->replace(name, value, options), current.has_value(), {Operation::put(name, value, options)});
        break;
      case 2: {
        const Result<Value> taken = region_->take(name);
        RC_ASSERT(!taken || taken->view() == current);
        check(taken.map([](const Value&) {}), current.has_value(), {Operation::remove(name)});
        break;
      }
      case 3: {
        const auto append = [](std::optional<std::string_view> old) { return std::string(old.value_or("")) + "!"; };
        check(region_->compute(name, append, options), true,
              {Operation::put(name, current.value_or("") + "!", options)});
        break;
      }
      case 4:
      case 5: commit(item, size, value, options); break;
      case 6: get(name, size); break;
      case 7: get_all(item); break;
      case 8: disturb(item, name); break;
      default: check(region_->put(name, value, options), true, {Operation::put(name, value, options)});
    }
    const RegionStats stats = region_->stats();
    RC_ASSERT(behind_ == Behind::nothing || stats.off_heap_bytes <= limit * 344);
  }

  void finish() {
    Rows expected;
    Rows found;
    for (const auto& [name, row] : rows_) {
      if (value_of(name)) expected[name] = row.value;
    }
    for (auto all = region_->scan([](auto, auto) { return true; }).value(); const auto& [name, value] : all) {
      RC_ASSERT(found.emplace(name, value.view()).second);
    }
    RC_ASSERT(found == expected);
    RC_ASSERT(behind_ != Behind::database || database_.rows() == expected);
    RC_ASSERT(structure_fault(*cache_) == "");
  }

 private:
  static constexpr std::size_t limit = 4;

  struct Row {
    std::string value;
    std::optional<TimePoint> expires_at;
  };

  void reopen() {
    RegionOptions options{.off_heap = true, .buckets = 3, .persistent = behind_ == Behind::persistence};
    if (behind_ != Behind::nothing) options.eviction = Eviction::entry_count(limit);
    if (behind_ == Behind::database) options.source = database_.source();
    // All writes go through the region, so neither may change what a read gives.
    if (behind_ == Behind::database && !has_strategy_) {
      options.refresh_after = 30min;
      options.remember_absence_for = 90min;
    }
    if (behind_ >= Behind::overflow) options.eviction_action = EvictionAction::overflow_to_disk;
    if (behind_ >= Behind::overflow) options.disk_store = disk_;
    if (has_strategy_)
      options.eviction_strategy = *priority_then_lru([](auto, auto value) { return value.size() % 2; });
    cache_ = Cache::create({.off_heap_memory_size = 64_KiB, .clock = clock_.clock()}).value();
    region_ = cache_->create_region("model", options).value();
    listening_ = region_
                     ->subscribe([this](const EntryEvent& event) {
                       using enum EntryEvent::Kind;
                       if ((event.kind == create || event.kind == update) && !event.loaded)
                         heard_.emplace(event.key, event.value);
                     })
                     .value();
  }

  std::optional<std::string> value_of(const std::string& name) const {
    const auto row = rows_.find(name);
    if (row == rows_.end() || (row->second.expires_at && *row->second.expires_at <= clock_.now())) return std::nullopt;
    return row->second.value;
  }

  /// Listeners must have heard of exactly the puts that were made.
  void check(const Result<>& result, bool should_succeed, const std::vector<Operation>& changes) {
    RC_ASSERT(result.has_value() == should_succeed);
    Rows stored;
    const std::map<std::string, Row> before = rows_;
    for (const Operation& change : should_succeed ? changes : std::vector<Operation>()) {
      const std::string name(change.key);
      if (change.kind == Operation::Kind::remove) rows_.erase(name), stored.erase(name);
      if (change.kind != Operation::Kind::put) continue;
      // A database keeps the row of an expired copy.
      const bool expires = change.options.lifetime != 0h && behind_ != Behind::database;
      stored[name] = change.value;
      rows_[name] = {stored[name], expires ? std::optional(clock_.now() + change.options.lifetime) : std::nullopt};
      const auto old = before.find(name);
      if (change.options.keep_deadline && old != before.end() && old->second.expires_at > clock_.now()) {
        rows_[name].expires_at = old->second.expires_at;
      }
    }
    RC_ASSERT(std::exchange(heard_, {}) == stored);
  }

  void commit(std::size_t item, std::size_t size, const std::string& value, PutOptions options) {
    const std::array names{key(item % 12), key(item / 12 % 12), key(size % 12), key(size / 12 % 12)};
    const std::optional<std::string> current = value_of(names[0]);
    const bool holds = size % 5 != 0;
    const std::string guess = current.value_or("") + (holds ? "" : "?");
    const std::vector batch{
        Operation::put(names[1], value, options), Operation::remove(names[2]),
        !current && holds ? Operation::expect_no_value(names[0]) : Operation::expect(names[0], guess),
        Operation::put(names[3], "small")};
    check(region_->commit(batch), holds, batch);
  }

  /// Looking only in memory, or evicting, may miss, but must neither give a wrong value nor lose one.
  void get(const std::string& name, std::size_t size) {
    const std::optional<std::string> current = value_of(name);
    const Result<Value> in_memory = size % 2 == 0 || behind_ == Behind::nothing
                                        ? region_->get(name, {.memory_only = true})
                                        : region_->take(name, {.evict_only = true});
    RC_ASSERT(!in_memory || in_memory->view() == current);
    const Result<Value> found = region_->get(name, {.timeout = size % 16 == 0 ? 1ms : 0ms});
    RC_ASSERT((found ? std::optional<std::string>(found->view()) : std::nullopt) == current);
    if (found && behind_ != Behind::database) RC_ASSERT(found->expires_at() == rows_.at(name).expires_at);
  }

  void get_all(std::size_t item) {
    const std::array names{key(item % 12), key(item / 12 % 12), key(item / 144 % 12)};
    const auto found = region_->get_all({names[0], names[1], names[2]}).value();
    for (std::size_t i = 0; i < names.size(); ++i) {
      RC_ASSERT((found[i] ? std::optional<std::string>(found[i]->view()) : std::nullopt) == value_of(names[i]));
    }
  }

  void disturb(std::size_t item, const std::string& name) {
    switch (item / 12 % 8) {
      case 0:
        RC_ASSERT(region_->clear().has_value());
        rows_.clear();
        break;
      case 1: RC_ASSERT(region_->clear({.evict_only = true}).has_value() == (behind_ != Behind::nothing)); break;
      case 2: RC_ASSERT(cache_->release_memory().has_value()); break;
      case 3:
        static_cast<void>(region_->remove(name));
        rows_.erase(name);
        break;
      case 4:
        RC_ASSERT(region_->invalidate(name) || behind_ == Behind::database || !value_of(name));
        if (behind_ != Behind::database) rows_.erase(name);
        RC_ASSERT(value_at(*region_, name) == value_of(name).value_or("<not_found>"));
        if (behind_ != Behind::database) static_cast<void>(region_->remove(name));
        break;
      case 5: restart(); break;
      default: clock_.advance(61min);
    }
  }

  // The disk and snapshots keep deadlines as times of day, which this clock does not move, so entries that have one are
  // dropped.
  void restart() {
    for (auto row = rows_.begin(); row != rows_.end();) {
      if (row->second.expires_at) static_cast<void>(region_->remove(row->first));
      row = row->second.expires_at ? rows_.erase(row) : std::next(row);
    }
    const std::string snapshot = directory_.path() + "/snapshot";
    RC_ASSERT(cache_->save_snapshot(snapshot).has_value());
    cache_->close();
    if (behind_ == Behind::overflow) disk_ = std::make_shared<FakeDisk>();
    reopen();
    RC_ASSERT(cache_->load_snapshot(snapshot).has_value());
    heard_.clear();
  }

  const Behind behind_;
  const bool has_strategy_;
  TemporaryDirectory directory_;
  ManualClock clock_;
  FakeDatabase database_;
  std::shared_ptr<FakeDisk> disk_ = std::make_shared<FakeDisk>();
  std::map<std::string, Row> rows_;
  Rows heard_;
  std::optional<Cache> cache_;
  std::optional<Region> region_;
  Subscription listening_;
};

TEST(Model, BatchesLifetimesAndListenersAgreeWithAMap) { EXPECT_TRUE(agrees<BackedModel>(Behind::nothing, false)); }

TEST(Model, ASmallRegionActsAsItsWholeDatabase) {
  for (const bool has_strategy : {false, true}) EXPECT_TRUE(agrees<BackedModel>(Behind::database, has_strategy));
}

TEST(Model, ASmallRegionLosesNothingToOverflowOrRestart) {
  EXPECT_TRUE(agrees<BackedModel>(Behind::overflow, false));
  EXPECT_TRUE(agrees<BackedModel>(Behind::overflow, true));
  EXPECT_TRUE(agrees<BackedModel>(Behind::persistence, false));
}

}  // namespace
}  // namespace headroom::test

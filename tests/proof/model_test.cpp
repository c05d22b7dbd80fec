// The arena and plain regions, against their models.
#include <list>
#include <map>

#include "base/src/random.hpp"
#include "offheap/src/defragmenter.hpp"
#include "tests/proof/model.hpp"
#include "tests/support/no_mover.hpp"
#include "tests/support/structure_check.hpp"
#include "tests/support/support.hpp"

namespace headroom::test {
namespace {

using Outcome = std::optional<Errc>;
constexpr Outcome no_error;

/// A size below `1 << bits`, with each power of two as likely as the next.
std::size_t spread(std::size_t number, std::size_t bits) {
  return detail::Random(number)() % (std::size_t{2} << (number % bits));
}

/// The model is the set of live chunks. Nothing moves, so a request must succeed exactly when some gap fits it.
class ArenaModel {
 public:
  ArenaModel(std::size_t max_listed_size, std::size_t zone_size)
      : arena_(3_MiB + 808, max_listed_size, 0, {.zone_size = zone_size}) {}

  void apply(std::size_t action, std::size_t item, std::size_t size) {
    if (action % 16 < 10) {
      allocate(detail::Chunk::size_for(spread(size, 20)), item);
    } else if (action % 16 < 15 && !live_.empty()) {
      const auto victim = std::next(live_.begin(), static_cast<std::ptrdiff_t>(item % live_.size()));
      RC_ASSERT(payload(*victim->first) == bytes(victim->second, payload(*victim->first).size()));
      arena_.free(*victim->first);
      live_.erase(victim);
    } else if (item % 2 == 0) {
      defragmenter_.release_all(mover_);
    } else {
      check_stats();
    }
  }

  void finish() {
    for (const auto& [chunk, seed] : live_) RC_ASSERT(payload(*chunk) == bytes(seed, payload(*chunk).size()));
    check_stats();
    RC_ASSERT(structure_fault(arena_) == "");
  }

 private:
  static std::string_view payload(detail::Chunk& chunk) {
    return {static_cast<char*>(chunk.payload()), chunk.size() - sizeof(detail::Chunk)};
  }

  std::vector<std::size_t> gaps() const {
    std::vector<std::size_t> found;
    const std::byte* from = arena_.slabs().begin();
    for (const auto& [chunk, seed] : live_) {
      RC_ASSERT(chunk->begin() >= from);
      if (chunk->begin() != from) found.push_back(static_cast<std::size_t>(chunk->begin() - from));
      from = chunk->end();
    }
    if (from != arena_.slabs().end()) found.push_back(static_cast<std::size_t>(arena_.slabs().end() - from));
    return found;
  }

  void allocate(std::size_t size, std::size_t seed) {
    const bool fits = std::ranges::any_of(gaps(), [&](std::size_t gap) { return gap >= size; });
    detail::Chunk* chunk = arena_.allocate(size);
    if (chunk == nullptr) chunk = defragmenter_.allocate(size, mover_);
    RC_ASSERT((chunk != nullptr) == fits);
    if (chunk == nullptr) return;
    RC_ASSERT(chunk->size() == size);
    bytes(seed, payload(*chunk).size()).copy(static_cast<char*>(chunk->payload()), std::string::npos);
    live_[chunk] = seed;
  }

  void check_stats() {
    const OffHeapStats stats = defragmenter_.stats();
    std::size_t free = 0;
    for (const std::size_t gap : gaps()) free += gap;
    RC_ASSERT(stats.free_memory == free);
    RC_ASSERT(stats.fragments == gaps().size());
    RC_ASSERT(stats.objects == live_.size());
  }

  detail::Arena arena_;
  detail::Defragmenter defragmenter_{arena_, std::chrono::steady_clock::now};
  NoMover mover_{arena_};
  std::map<detail::Chunk*, std::size_t> live_;
};

TEST(Model, TheArenaServesARequestExactlyWhenAGapFitsIt) {
  for (const std::size_t max_listed_size : {std::size_t{8}, 128_KiB}) {
    for (const std::size_t zone_size : {1_MiB, 4_MiB}) EXPECT_TRUE(agrees<ArenaModel>(max_listed_size, zone_size));
  }
}

/// The model is a map, and a list for the second-chance order. The arena is small, so entries are forever being moved.
class RegionModel {
 public:
  explicit RegionModel(const RegionOptions& options)
      : cache_(Cache::create({.off_heap_memory_size = 96_KiB, .off_heap_reservation = 192_KiB}).value()),
        region_(cache_.create_region("model", options).value()) {}

  void apply(std::size_t action, std::size_t item, std::size_t size) {
    const std::string name = key(item % 48) + (item % 48 < 24 ? "" : ":longer");
    const std::string value = bytes(item, spread(size, 13));
    const Record* record = entries_.contains(name) ? &entries_.at(name) : nullptr;
    const std::optional<std::string> current = record != nullptr ? record->value : std::nullopt;
    switch (action % 16) {
      case 0:
        write(name, value, region_.create(name, value), record != nullptr ? Errc::already_exists : no_error);
        break;
      case 1: write(name, value, region_.replace(name, value), current ? no_error : Errc::not_found); break;
      case 2: {
        const Outcome expected = item % 3 == 0 ? Errc::conflict : no_error;
        const std::string guess = current.value_or("") + (item % 3 == 0 ? "?" : "");
        write(name, value, region_.replace(name, guess, value), current ? expected : Errc::not_found);
        break;
      }
      case 3: {
        const auto append = [](std::optional<std::string_view> old) { return std::string(old.value_or("")) + "!"; };
        write(name, current.value_or("") + "!", region_.compute(name, append), no_error);
        break;
      }
      case 4:
        RC_ASSERT(region_.remove(name).has_value() == (record != nullptr));
        erase(name);
        break;
      case 5:
        RC_ASSERT(text_of(region_.take(name)) == current);
        if (current) erase(name);
        break;
      case 6:
        RC_ASSERT(region_.invalidate(name).has_value() == (record != nullptr));
        if (record != nullptr) entries_[name].value.reset();
        break;
      case 7:
      case 8:
        RC_ASSERT(text_of(region_.get(name)) == current);
        if (current) entries_[name].used = counts_uses();
        break;
      case 9: disturb(item, size); break;
      default: write(name, value, region_.put(name, value), no_error);
    }
    RC_ASSERT(region_.size() == entries_.size());
    RC_ASSERT(region_.contains(name) == entries_.contains(name));
  }

  void finish() {
    std::map<std::string, std::string> found;
    std::map<std::string, std::string> expected;
    for (auto all = region_.scan([](auto, auto) { return true; }).value(); const auto& [name, value] : all) {
      found[name] = value.view();
    }
    for (const auto& [name, record] : entries_) {
      if (record.value) expected[name] = *record.value;
    }
    RC_ASSERT(found == expected);
    RC_ASSERT(structure_fault(cache_) == "");
  }

 private:
  struct Record {
    std::optional<std::string> value;
    bool used = false;
  };

  static std::optional<std::string> text_of(const Result<Value>& value) {
    return value ? std::optional<std::string>(value->view()) : std::nullopt;
  }
  bool counts_uses() const { return region_.options().eviction_order == EvictionOrder::lru; }

  void write(const std::string& name, const std::string& value, const Result<>& result, Outcome expected) {
    const Outcome code = result ? no_error : result.error().code();
    if (expected == no_error && code == Errc::out_of_off_heap_memory) {
      // Free bytes are usable bytes, so this is right only if there are too few.
      RC_ASSERT(cache_.off_heap_stats().free_memory < 16 + name.size() + value.size());
      return;
    }
    RC_ASSERT(code == expected);
    if (!result) return;
    if (entries_.contains(name)) {
      entries_[name] = {value, counts_uses()};
      return;
    }
    if (region_.eviction_limit() != 0 && entries_.size() == region_.eviction_limit()) evict();
    entries_[name] = {value, false};
    order_.push_back(name);
  }

  void evict() {
    while (std::exchange(entries_[order_.front()].used, false)) order_.splice(order_.end(), order_, order_.begin());
    erase(std::string(order_.front()));
  }

  void erase(const std::string& name) {
    entries_.erase(name);
    order_.remove(name);
  }

  void disturb(std::size_t item, std::size_t size) {
    if (item % 16 == 0) {
      RC_ASSERT(region_.clear().has_value());
      entries_.clear();
      order_.clear();
    } else if (item % 16 == 1) {
      RC_ASSERT(cache_.release_memory().has_value());
    } else if (region_.eviction_limit() == 0) {
      const std::size_t arena_size = 16_KiB + size % 176_KiB / 8 * 8;
      const bool fits = cache_.off_heap_stats().used_memory <= arena_size;
      RC_ASSERT(cache_.resize_off_heap(arena_size).has_value() == fits);
    } else {
      RC_ASSERT(region_.set_eviction_limit(1 + size % 8).has_value());
      while (entries_.size() > region_.eviction_limit()) evict();
    }
  }

  Cache cache_;
  Region region_;
  std::map<std::string, Record> entries_;
  std::list<std::string> order_;
};

TEST(Model, ARegionIsAMapWhateverMovesUnderIt) {
  EXPECT_TRUE(agrees<RegionModel>(RegionOptions{}));
  EXPECT_TRUE(agrees<RegionModel>(RegionOptions{.off_heap = true}));
  EXPECT_TRUE(agrees<RegionModel>(RegionOptions{.off_heap = true, .buckets = 5}));
}

TEST(Model, ASmallRegionEvictsInExactlyItsOrder) {
  for (const EvictionOrder order : {EvictionOrder::lru, EvictionOrder::fifo}) {
    EXPECT_TRUE(agrees<RegionModel>(
        RegionOptions{.off_heap = true, .eviction = Eviction::entry_count(6), .eviction_order = order}));
  }
}

}  // namespace
}  // namespace headroom::test

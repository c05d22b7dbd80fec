// Headroom and its peers behind one face: put(key, value, lifetime), and read(key, out), which copies the value out.
#pragma once

#include <rocksdb/cache.h>
#include <rocksdb/version.h>
#if ROCKSDB_MAJOR >= 8
#include <rocksdb/advanced_cache.h>
#endif

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <stdexcept>
#include <string>

#include <headroom/headroom.hpp>

#include "bench/harness.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace headroom::bench {

using Lifetime = std::chrono::seconds;
inline constexpr Lifetime no_lifetime{0};
inline constexpr Lifetime one_day = std::chrono::hours(24);

/// What a store is told beforehand. Peers may size their tables by it; Headroom uses only the capacity.
struct Sizing {
  std::size_t capacity;
  std::size_t typical_entry;
};

inline void copy_out(std::string_view value, char* out) {
  std::memcpy(out, value.data(), value.size());
  benchmark::ClobberMemory();
}

/// Each differs from the first in one option.
enum class Variant : std::uint8_t { lru, adaptive, hits_per_byte, budget, estimating };

template <Variant Kind>
class HeadroomStore {
 public:
  static constexpr const char* name =
      std::array{"headroom", "headroom_adaptive", "headroom_hits_per_byte", "headroom_budget",
                 "headroom_estimating"}[static_cast<std::size_t>(Kind)];

  explicit HeadroomStore(const Sizing& sizing)
      : cache_(Cache::create(cache_options(sizing.capacity)).value()),
        region_(cache_.create_region("bench", region_options()).value()) {}

  void put(std::string_view key, std::string_view value, Lifetime lifetime = no_lifetime) {
    if (const Result<> stored = region_.put(key, value, {.lifetime = lifetime}); !stored) {
      throw std::runtime_error(stored.error().message());
    }
  }
  bool read(std::string_view key, char* out) {
    return region_.read(key, [out](std::string_view value) { copy_out(value, out); }).has_value();
  }
  /// The bytes of all keys and values. It counts as no use.
  std::size_t payload() const {
    std::size_t bytes = 0;
    const auto add = [&](std::string_view key, std::string_view value) {
      bytes += key.size() + value.size();
      return false;
    };
    return region_.scan(add).map([&](const auto&) { return bytes; }).value();
  }
  Cache& cache() { return cache_; }
  const Region& region() const { return region_; }

 private:
  static CacheOptions cache_options(std::size_t capacity) {
    if (Kind == Variant::budget) return {.max_memory = capacity};
    return {.off_heap_memory_size = capacity, .eviction_off_heap_percentage = 95};
  }
  static RegionOptions region_options() {
    RegionOptions options{
        .off_heap = true, .eviction = Eviction::heap_lru(), .estimate_hit_ratios = Kind == Variant::estimating};
    if (Kind == Variant::adaptive) options.eviction_order = EvictionOrder::adaptive;
    if (Kind == Variant::hits_per_byte) options.eviction_order = EvictionOrder::hits_per_byte;
    return options;
  }

  Cache cache_;
  Region region_;
};

using Lru = HeadroomStore<Variant::lru>;
using AdaptiveOrder = HeadroomStore<Variant::adaptive>;

/// RocksDB's caches hold a pointer, here to one malloc block. They have no expiry, so they ignore the lifetime.
/// HyperClockCache takes only keys of 16 bytes: any other is hashed to that size, and kept in the block to compare.
template <bool HyperClock>
class RocksStore {
 public:
  static constexpr const char* name = HyperClock ? "hyper_clock" : "rocksdb_lru";

  explicit RocksStore(const Sizing& sizing)
      : cache_(HyperClock ? rocksdb::HyperClockCacheOptions(sizing.capacity, sizing.typical_entry).MakeSharedCache()
                          : rocksdb::NewLRUCache(sizing.capacity)) {}

  void put(std::string_view key, std::string_view value, Lifetime /*lifetime*/ = no_lifetime) {
    const CacheKey cache_key(key);
    const std::size_t size = sizeof(Block) + cache_key.kept.size() + value.size();
    auto* block = new (std::malloc(size))
        Block{static_cast<std::uint32_t>(cache_key.kept.size()), static_cast<std::uint32_t>(value.size())};
    cache_key.kept.copy(block->bytes(), cache_key.kept.size());
    value.copy(block->bytes() + cache_key.kept.size(), value.size());
    if (HyperClock) cache_->Erase(cache_key.slice);  // Its insert does not overwrite.
#if ROCKSDB_MAJOR >= 8
    static const rocksdb::Cache::CacheItemHelper frees(rocksdb::CacheEntryRole::kMisc,
                                                       [](void* old, rocksdb::MemoryAllocator*) { std::free(old); });
    const rocksdb::Status status = cache_->Insert(cache_key.slice, block, &frees, size);
#else
    const rocksdb::Status status =
        cache_->Insert(cache_key.slice, block, size, [](const rocksdb::Slice&, void* old) { std::free(old); });
#endif
    if (!status.ok()) throw std::runtime_error("RocksDB refused a put");
  }
  bool read(std::string_view key, char* out) {
    const CacheKey cache_key(key);
    rocksdb::Cache::Handle* handle = cache_->Lookup(cache_key.slice);
    if (handle == nullptr) return false;
    auto* block = static_cast<Block*>(cache_->Value(handle));
    const bool is_same_key = std::string_view(block->bytes(), block->key_size) == cache_key.kept;
    if (is_same_key) copy_out({block->bytes() + block->key_size, block->value_size}, out);
    cache_->Release(handle);
    return is_same_key;
  }
  std::size_t payload() const {
    std::size_t bytes = 0;
    const auto add = [&](const rocksdb::Slice& key, void* value, std::size_t, auto) {
      const auto* block = static_cast<const Block*>(value);
      bytes += (block->key_size != 0 ? block->key_size : key.size()) + block->value_size;
    };
    cache_->ApplyToAllEntries(add, {});
    return bytes;
  }
  rocksdb::Cache& cache() const { return *cache_; }

 private:
  struct Block {
    std::uint32_t key_size;
    std::uint32_t value_size;

    char* bytes() { return reinterpret_cast<char*>(this + 1); }
  };

  struct CacheKey {
    explicit CacheKey(std::string_view key) : slice(key.data(), key.size()) {
      if (!HyperClock || key.size() == sizeof hash) return;
      hash = XXH3_128bits(key.data(), key.size());
      slice = {reinterpret_cast<const char*>(&hash), sizeof hash};
      kept = key;
    }
    CacheKey(const CacheKey&) = delete;
    CacheKey& operator=(const CacheKey&) = delete;

    XXH128_hash_t hash{};
    rocksdb::Slice slice;
    std::string_view kept;  // What the block must hold of the key.
  };

  std::shared_ptr<rocksdb::Cache> cache_;
};

using HyperClockStore = RocksStore<true>;
using RocksLruStore = RocksStore<false>;

}  // namespace headroom::bench

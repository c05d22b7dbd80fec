#include "regions/src/entry/entry_store.hpp"

#include <algorithm>
#include <array>
#include <new>
#include <span>

#include "base/src/errors.hpp"
#include "regions/src/entry/hazards.hpp"

namespace headroom {

Value::Value(const Value& other) noexcept : bytes_(other.bytes_), entry_(other.entry_), store_(other.store_) {
  if (entry_ != nullptr) entry_->chunk().add_reference();
}

void Value::release() noexcept {
  if (entry_->chunk().drop_reference()) store_->free_orphan(*entry_);
}

std::optional<TimePoint> Value::expires_at() const noexcept {
  const TimePoint deadline = entry_ != nullptr ? entry_->expires_at() : detail::never;
  return deadline != detail::never ? std::optional(deadline) : std::nullopt;
}

namespace detail {

namespace {

// The more bytes may wait for a fence, the rarer fences are. But they stay resident meanwhile, which matters more in a
// small cache.
std::size_t retired_bytes_for(std::size_t scale) noexcept { return scale >= 1_GiB ? 24_MiB : scale / 80; }

}  // namespace

EntryStore::Handle EntryStore::create(const CacheOptions& options, std::size_t scale) {
  Hazards::initialize();
  return Handle(new EntryStore(options, retired_bytes_for(scale)));
}

void EntryStore::set_scale(std::size_t scale) noexcept { retired_.set_budget(retired_bytes_for(scale)); }

EntryStore::EntryStore(const CacheOptions& options, std::size_t retired_bytes)
    : arena_(round_down(options.off_heap_memory_size, Chunk::alignment), options.max_optimized_value_size,
             round_down(options.off_heap_reservation, Chunk::alignment)),
      defragmenter_(arena_, options.clock),
      retired_(*this, retired_bytes),
      retired_tables_(std::min(retired_bytes / 4, 1_MiB)) {}

void EntryStore::drop_user() noexcept {
  if (users_.fetch_sub(1, std::memory_order_acq_rel) == 1) delete this;
}

Chunk* EntryStore::allocate(Resource memory, std::size_t size) noexcept {
  const unsigned processor = current_processor();
  if (const Item retired = retired_.take(memory == Resource::heap, size, processor); retired.entry != nullptr) {
    if (release(retired)) return &retired.entry->chunk();
  }
  if (memory == Resource::heap) return allocate_on_heap(size);
  const Filler filler{processor, ThreadSlot::claimed()};
  Chunk* chunk = arena_.allocate(size, filler);
  if (chunk == nullptr && retired_.dispose_safe(processor)) [[unlikely]] {
    chunk = arena_.allocate(size, filler);
  }
  return chunk;
}

Chunk* EntryStore::allocate_on_heap(std::size_t size) noexcept {
  void* block = ::operator new(size, std::nothrow);
  return block != nullptr ? &Chunk::place(block, size, Chunk::State::on_heap) : nullptr;
}

std::int64_t EntryStore::roughly_charged(Resource memory) noexcept {
  std::atomic<std::int64_t>& total = folded_charges_[memory == Resource::heap ? 0 : 1];
  const std::int64_t own = charges_.own(charge_for(memory));
  const std::int64_t folded =
      charges_.exchange(memory == Resource::heap ? Charge::folded_heap : Charge::folded_off_heap, own);
  if (own == folded) return total.load(std::memory_order_relaxed);
  return total.fetch_add(own - folded, std::memory_order_relaxed) + own - folded;
}

Result<Value> EntryStore::detached(std::string_view key, std::string_view value, const Traits& traits) noexcept {
  if (value.size() > max_value_size) {
    return fail(Errc::too_large, "the loaded value has {} bytes, and the limit is {B}", value.size(), max_value_size);
  }
  Chunk* chunk = allocate_on_heap(Entry::size_for(key, value, traits));
  if (chunk == nullptr) return malloc_failed();
  Entry& entry = Entry::create(*chunk, 0, key, value, traits);
  charge(Resource::heap, footprint(entry));
  users_.fetch_add(1, std::memory_order_relaxed);
  return Value(entry.value(), &entry, this);
}

EntryStore::Item EntryStore::item_for(Entry& entry, bool charged) noexcept {
  return {.entry = &entry,
          .size = static_cast<std::uint32_t>(entry.size()),
          .on_heap = entry.memory() == Resource::heap,
          .charged = charged,
          .reusable = false,
          .in_use = false,
          .is_stash = false};
}

std::size_t EntryStore::retire(std::span<Entry* const> entries, Resource resource) noexcept {
  const unsigned processor = current_processor();
  std::array<Item, max_run> items;  // NOLINT(*-member-init): only as many as there are entries are read.
  std::int64_t heap_bytes = 0;
  std::int64_t off_heap_bytes = 0;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    Entry& entry = *entries[i];
    Item& item = items[i] = item_for(entry, !entry.chunk().has_one_reference());
    if (!item.charged) (item.on_heap ? heap_bytes : off_heap_bytes) += footprint(entry);
    item.reusable = item.on_heap || arena_.suits_reuse(entry.chunk(), processor);
  }
  if (heap_bytes != 0) charge(Resource::heap, -heap_bytes);
  if (off_heap_bytes != 0) charge(Resource::off_heap, -off_heap_bytes);
  retired_.add({items.data(), entries.size()}, processor);
  return static_cast<std::size_t>((resource != Resource::off_heap ? heap_bytes : 0) +
                                  (resource != Resource::heap ? off_heap_bytes : 0));
}

void EntryStore::retire_moved(Entry& entry) noexcept {
  Item item = item_for(entry, false);
  item.is_stash = item.on_heap;
  retired_.add({&item, 1}, current_processor());
}

[[gnu::noinline]] void EntryStore::reclaim() noexcept {
  retired_.reclaim(RetiredEntries::Rings::all);
  retired_tables_.reclaim();
}

void EntryStore::reclaim_where_slow() noexcept {
  retired_.reclaim(RetiredEntries::Rings::slow);
  retired_tables_.reclaim();
}

bool EntryStore::release(const Item& item) noexcept {
  Entry& entry = *item.entry;
  const std::int64_t bytes = footprint(item.on_heap ? Resource::heap : Resource::off_heap, item.size);
  if (entry.chunk().drop_sole_reference()) [[likely]] {
    if (item.charged) charge(entry.memory(), -bytes);
    return true;
  }
  if (!item.charged) charge(entry.memory(), bytes);
  users_.fetch_add(1, std::memory_order_relaxed);
  if (entry.chunk().drop_reference()) free_orphan(entry);
  return false;
}

void EntryStore::dispose(const Item& item) noexcept {
  constexpr std::size_t smallest_released_stash = 64_KiB;
  if (!release(item)) return;
  Chunk& chunk = item.entry->chunk();
  // malloc would keep a large stash resident after it is freed, once for each thread that has defragmented.
  if (item.is_stash && item.size >= smallest_released_stash) [[unlikely]] {
    Pages::release_within(&chunk + 1, item.size - sizeof chunk);
  }
  free(chunk);
}

void EntryStore::free(Chunk& chunk) noexcept {
  if (chunk.state() == Chunk::State::on_heap) {
    ::operator delete(&chunk);
  } else {
    arena_.free(chunk);
  }
}

[[gnu::noinline]] void EntryStore::free_orphan(Entry& entry) noexcept {
  if (home_.is_inherited()) return;
  charge(entry.memory(), -footprint(entry));
  free(entry.chunk());
  drop_user();
}

}  // namespace detail
}  // namespace headroom

#include "regions/src/index/miniature.hpp"

#include <array>
#include <cstring>

namespace headroom::detail {
namespace {

template <typename T>
std::string_view bytes_of(const T& object) noexcept {
  return {reinterpret_cast<const char*>(&object), sizeof object};
}

Miniature::Record record_of(const Entry& entry) noexcept { return load_bytes<Miniature::Record>(entry.value().data()); }

}  // namespace

bool Miniature::use(Key key, std::uint32_t now, const Record* record, bool counts_as_use) noexcept {
  const Hash hash = index_.hash(bytes_of(key));
  {
    const Index::Locked segment(index_, index_.position(hash));
    if (Entry* entry = segment.at(segment->find(hash, bytes_of(key)))) {
      const Record old = record_of(*entry);
      if (counts_as_use) entry->touch(max_uses_);
      if (record != nullptr) {
        weight_ += weight_of(*record) - weight_of(old);
        // NOLINTNEXTLINE(*-const-cast): no reader shares these entries.
        std::memcpy(const_cast<char*>(entry->value().data()), record, sizeof *record);
      }
      return old.deadline > now;
    }
  }
  if (record != nullptr) insert(key, *record);
  return false;
}

void Miniature::insert(Key key, const Record& record) noexcept {
  // The region may have room for an entry that is larger than its whole miniature. It must not empty that.
  if (static_cast<double>(weight_of(record)) > capacity_ && entries_ != 0) return;
  // A real region of this size would have given its first keys the hot clock, rather than evict from the start.
  const bool starts_hot = fills_hot_clock_ && static_cast<double>(weight_ + weight_of(record)) <= capacity_;
  while (static_cast<double>(weight_ + weight_of(record)) > capacity_ && evict_one()) {
  }
  const Hash hash = index_.hash(bytes_of(key));
  for (;;) {
    Index::Locked segment(index_, index_.position(hash));
    const Result<bool> has_room = segment->has_room_for(1) ? true : segment.grow(1);
    if (has_room == false) continue;  // It has split.
    Chunk* chunk =
        has_room ? EntryStore::allocate_on_heap(Entry::size_for(bytes_of(key), bytes_of(record), {})) : nullptr;
    if (chunk == nullptr) return;
    Entry& entry = Entry::create(*chunk, 0, bytes_of(key), bytes_of(record), {});
    if (starts_hot) {
      segment.insert_as_oldest(hash, entry, false);
    } else {
      segment.insert(hash, entry, Demand::after_miss);
    }
    index_.count_bytes(EntryStore::footprint(entry));
    weight_ += weight_of(record);
    ++entries_;
    return;
  }
}

// From the fuller of two random segments, as in a region.
bool Miniature::evict_one() noexcept {
  const std::array positions{index_.position(random_()), index_.position(random_())};
  Index::Locked segment(index_,
                        std::ranges::max(positions, {}, [&](Position at) { return index_.segment_at(at).density(); }));
  Entry* victim = nullptr;
  if (segment.evict({&victim, 1}, 1, {}) == 0) return false;
  destroy(*victim);
  return true;
}

void Miniature::remove(Key key) noexcept {
  const Hash hash = index_.hash(bytes_of(key));
  const Index::Locked segment(index_, index_.position(hash));
  const Slot slot = segment->find(hash, bytes_of(key));
  if (Entry* entry = segment.at(slot)) {
    segment->erase(hash, slot);
    destroy(*entry);
  }
}

void Miniature::remove_if(FunctionRef<bool(Key)> is_unwanted) noexcept {
  for (Position position = 0; position < index_.end();) {
    Index::Locked segment(index_, position);
    position = segment.end();
    for (std::uint32_t nth = 0; nth < segment->table.slots(); ++nth) {
      Entry* entry = segment.at(Table::nth_slot(nth));
      if (entry == nullptr || !is_unwanted(load_bytes<Key>(entry->key().data()))) continue;
      segment->erase(index_.hash(entry->key()), Table::nth_slot(nth));
      destroy(*entry);
    }
    if (segment->order.size() != 0) {
      segment.tighten();
    } else if (const Table table = segment.take_contents().table; !table.is_shared_empty()) {
      table.deallocate();
    }
  }
}

void Miniature::destroy(Entry& entry) noexcept {
  weight_ -= weight_of(record_of(entry));
  --entries_;
  index_.count_bytes(-EntryStore::footprint(entry));
  ::operator delete(&entry.chunk());
}

}  // namespace headroom::detail

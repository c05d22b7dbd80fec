// The caches of this process. Thread-safe.
//
// They all watch the same heap and the same process. Each counts what the others hold as it counts its own bytes, so it
// sees their evictions at once, and together they shed an excess only once.
#pragma once

#include <atomic>
#include <boost/intrusive/list_hook.hpp>

#include "regions/src/entry/entry_store.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

class Neighbour : public boost::intrusive::list_base_hook<> {
 public:
  explicit Neighbour(EntryStore& store) noexcept;
  Neighbour(const Neighbour&) = delete;
  Neighbour& operator=(const Neighbour&) = delete;
  ~Neighbour();

  /// Whether this cache is giving pages back to the system.
  void set_pressed(bool is_pressed) noexcept { is_pressed_ = is_pressed; }

  // These are sums over all caches.
  static std::int64_t heap_bytes() noexcept;
  /// Another cache's pages count as releasable only while it is under pressure too, and so will release them.
  ArenaFootprint arenas() const noexcept;

 private:
  EntryStore& store_;
  std::atomic<bool> is_pressed_{false};
};

}  // namespace headroom::detail
